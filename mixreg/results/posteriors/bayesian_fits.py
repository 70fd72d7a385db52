"""Running the Bayesian engines, and reporting what they found in the user's units."""

from dataclasses import dataclass

import numpy as np

from ...bayes import hamiltonian, refinement
from ...bayes.exact import Exact
from ...bayes.laplace import Laplace
from ...bayes.vmp import Graph, Outcome, pass_messages
from ...inputs.bayesian import Standardised
from ...special.types import Array
from ...storage.formats import State
from ..fitted import Model
from .mean_field import mean_field_state
from .posterior import SkewTPosterior

_MOST_REFINED = 150  # coefficients; importance weights degenerate beyond this
_LEAST_EFFECTIVE = 100  # draws
_GREATEST_PARETO_K = 0.7


@dataclass(frozen=True)
class BayesianFit:
    """A model in standard units, with the random stream of its fit."""

    model: Model
    setup: Standardised
    rng: np.random.Generator

    def by_mcmc(self, draws: int, burn: int, chains: int) -> SkewTPosterior:
        """Hamiltonian Monte Carlo, from where a few sweeps of message passing end."""
        data = self.setup.regression
        with np.errstate(all="ignore"):
            start = pass_messages(data, joint=True, accelerate=True, maxiter=60, tol=1e-6)
            laplace = Laplace(Exact(data), start.graph, self.rng)
            points, log_sds = hamiltonian.sample(laplace, draws, burn, chains, self.rng)
        posterior = self._posterior(Exact(data).natural(points), log_sds, "Skew-t regression by MCMC", markov=True)
        posterior._check_chains()
        return posterior

    def from_messages(self, outcome: Outcome, algorithm: int, refine: bool, draws: int) -> SkewTPosterior:
        """The posterior that message passing reached, refined if that is asked for and within reach."""
        data, sweeps = self.setup.regression, len(outcome.bounds)
        title = f"Skew-t regression by message passing (Algorithm {algorithm})"
        refined = refine and data.size <= _MOST_REFINED
        posterior = self._refined(outcome.graph, title, draws) if refined else self._raw(outcome.graph, title, draws)
        if refine and not refined:
            posterior._fail(f"With {data.size} coefficients the model is too large to refine. Use fit_mcmc().")
        posterior.elbo = np.array(outcome.bounds) - data.weights.sum() * np.log(self.setup.unit)
        posterior.diagnostics |= {"sweeps": sweeps, "refined": refined}
        posterior._notes.append(f"The evidence lower bound is {posterior.elbo[-1]:.3f} after {sweeps} sweeps.")
        if not outcome.converged:
            posterior._fail(f"Message passing did not converge in {sweeps} sweeps. Raise maxiter.")
        return posterior

    def _posterior(self, points: Array, log_sds: Array, title: str, markov: bool = False) -> SkewTPosterior:
        setup = self.setup
        states = setup.reported(points, log_sds)
        return SkewTPosterior(self.model, setup.terms, states, setup.effects(points), title, markov)

    def _refined(self, graph: Graph, title: str, draws: int) -> SkewTPosterior:
        exact = Exact(self.setup.regression)
        with np.errstate(all="ignore"):
            found = refinement.refine(Laplace(exact, graph, self.rng), draws, self.rng)
        posterior = self._posterior(exact.natural(found.points[None]), found.log_sds[None], f"{title}, refined")
        effective, pareto_k = found.effective_size, found.pareto_shape
        posterior.diagnostics = {"ess": effective, "proposals": found.proposals, "pareto_k": pareto_k}
        report = f"{effective:.0f} effective draws of {found.proposals}, Pareto k = {pareto_k:.2f}"
        # If half of the draws count, no weight is large, whatever the shape of the weights' tail.
        if effective > found.proposals / 2 or (effective >= _LEAST_EFFECTIVE and pareto_k < _GREATEST_PARETO_K):
            posterior._notes.append(f"Refined against the exact posterior by importance sampling: {report}.")
        else:
            posterior._fail(f"The refinement failed ({report}), so these intervals cannot be trusted. Use fit_mcmc().")
        return posterior

    def _raw(self, graph: Graph, title: str, draws: int) -> SkewTPosterior:
        scalars = graph.variance, graph.slant, graph.nu, *graph.penalties
        variance, slant, nu, *penalties = (node.q.draw(self.rng, draws) for node in scalars)
        points = np.c_[graph.theta.q.draw(self.rng, draws), np.sqrt(variance), slant, nu]
        log_sds = np.log(np.reshape(penalties, (-1, draws)).T) / 2
        posterior = self._posterior(points[None], log_sds[None], title)
        posterior._mean_field = mean_field_state(graph, self.setup)
        posterior.mean[:], posterior.std[:] = self._moments(graph, posterior._mean_field)
        posterior._notes.append(
            "This is the raw mean-field approximation. Its intervals are too narrow, often by a factor of 2 to 7."
        )
        return posterior

    def _moments(self, graph: Graph, mean_field: State) -> tuple[Array, Array]:
        """The means and standard deviations of the reported parameters under the mean-field densities."""
        means = list(mean_field["mean"])
        sds = list(np.linalg.norm(mean_field["root"], axis=1))
        for node in (graph.variance, graph.slant, graph.nu, *graph.penalties):
            x = node.q.x if node in (graph.slant, graph.nu) else self.setup.unit * np.sqrt(node.q.x)
            means.append(node.q.masses @ x)
            sds.append(np.sqrt(node.q.masses @ (x - means[-1]) ** 2))
        return np.array(means), np.array(sds)
