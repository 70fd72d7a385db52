"""Between a skew-t model and the Bayesian engines, which work in standard units."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from ..bayes.posterior import Posterior
from ..bayes.priors import Regression, SkewTPrior
from ..bayes.vmp import Graph
from ..distributions.skew_t_law import SkewT
from ..exceptions import probability
from ..families.moments import describe
from ..graphics import plots
from ..inputs.columns import as_floats, as_frame
from ..inputs.smooths import RandomIntercepts, Spline, penalised_terms
from ..special.types import Array

if TYPE_CHECKING:
    from ..models.base import MixregModel

_LARGEST = 200_000_000  # cells of the dense design


class Setup:
    """A model's `Regression`, and the way back from its draws to the user's parameters."""

    def __init__(self, model: MixregModel, prior: SkewTPrior | None, splines: Any, groups: Any) -> None:
        problem, prior = model._problem, SkewTPrior() if prior is None else prior
        block = problem.rows.in_memory("A Bayesian fit")
        if not isinstance(prior, SkewTPrior):
            raise TypeError(f"prior must be a mixreg.bayes.SkewTPrior, not {type(prior).__name__}.")
        if problem.link is not None or len(problem.constant_shapes) < 3 or block.observation is not None:
            raise ValueError(
                "A Bayesian fit needs constant shapes, the identity link, and no censoring or truncation. Use fit()."
            )
        pairs = penalised_terms(model._dataset, splines, groups)
        self.model, self.terms, self.names = model, [term for term, _ in pairs], list(model._names[0])
        width = len(self.names) + sum(term.design(column[:1]).shape[1] for term, column in pairs)
        if width * max(block.y.size, width) > _LARGEST:
            raise ValueError(f"{width:,} coefficients on {block.y.size:,} rows are too many for a dense Bayesian fit.")
        weights, design = block.weighted(1.0), np.asarray(block.designs[0]).T
        share = np.sqrt(weights / weights.sum())

        #: The splines whose straight-line part the formula lacks, and so is added.
        self.lines: list[str] = []
        for term, column in pairs:
            if isinstance(term, Spline):
                x, basis = as_floats(column, term.name), np.linalg.qr(np.c_[design, np.ones(len(design))])[0]
                if np.std(x - basis @ (x @ basis)) > 1e-6 * x.std():
                    design = np.c_[design, x]
                    self.lines.append(term.name)
        self.names += self.lines
        if not self.names:
            raise ValueError("A Bayesian fit needs a location. Give the formula an intercept.")

        # Orthonormal columns, and the residuals of least squares in units of their spread.
        basis, triangle = np.linalg.qr(design * share[:, None])
        y = block.y if block.offset is None else block.y - block.offset
        fitted, level = (y * share) @ basis, share @ basis
        mean = np.average(y, weights=weights) if level @ level > 1 - 1e-9 else 0.0
        residuals, sd = y - basis @ fitted / share, np.linalg.norm((y - mean) * share)
        self.unit = describe(residuals, weights).spread
        self._origin, self._to_raw = np.linalg.solve(triangle, fitted), self.unit * np.linalg.inv(triangle)
        if prior.coef_sd is None:
            centre, precision = mean * level, np.eye(len(fitted)) * (self.unit / (1000 * sd)) ** 2
        else:
            means, sds = (
                self._each(x, name) for x, name in ((prior.coef_mean, "coef_mean"), (prior.coef_sd, "coef_sd"))
            )
            centre, precision = triangle @ means, self._to_raw.T / sds**2 @ self._to_raw
        designs = [basis / share[:, None], *(term.design(column) for term, column in pairs)]
        ends = np.cumsum([part.shape[1] for part in designs]).tolist()
        self.columns = {term.name: column for term, column in pairs}
        self.data = Regression(
            residuals / self.unit,
            np.hstack(designs),
            weights,
            np.pad(level * (level @ level > 1 - 1e-9), (0, ends[-1] - ends[0])),
            (centre - fitted) / self.unit,
            precision,
            tuple(map(slice, ends, ends[1:])),
            (prior.sigma_scale or 100 * sd) / self.unit,
            (prior.penalty_scale or 100 * sd) / self.unit,
            prior,
        )

    def _each(self, values: Any, name: str) -> Array:
        if isinstance(values, pd.Series) and set(values.index) == set(self.names):
            values = values[self.names]
        if np.shape(values) not in ((), (len(self.names),)):
            raise ValueError(f"{name} must be one number, or one for each of {self.names}.")
        return np.zeros(len(self.names)) + (0.0 if values is None else np.asarray(values))

    def reported(self, points: Array, log_sds: Array) -> Array:
        """The coefficients, shapes and standard deviations, along the last axis, from `Exact.natural` points."""
        coefficients = self._origin + points[..., self.data.fixed] @ self._to_raw.T
        shapes = points[..., -3:] * [self.unit, 1, 1]
        return np.concatenate([coefficients, shapes, self.unit * np.exp(log_sds)], axis=-1)

    def moments(self, graph: Graph) -> tuple[Array, Array]:
        """The means and standard deviations of `reported` under the mean-field densities, without sampling."""
        theta, fixed = graph.theta.q, self.data.fixed
        means = list(self._origin + self._to_raw @ theta.mean[fixed])
        sds = list(np.linalg.norm(self._to_raw @ theta.root[fixed], axis=1))
        for node in (graph.variance, graph.slant, graph.nu, *graph.penalties):
            x = node.q.x if node in (graph.slant, graph.nu) else self.unit * np.sqrt(node.q.x)
            means.append(node.q.masses @ x)
            sds.append(np.sqrt(node.q.masses @ (x - means[-1]) ** 2))
        return np.array(means), np.array(sds)


class SkewTPosterior(Posterior):
    """The posterior of a skew-t regression: its coefficients, `sigma`, `slant`, `nu`, and each penalty's `sd_…`.

    Attributes
    ----------
    elbo : ndarray
        After `fit_vmp`, the evidence lower bound at each sweep.
    diagnostics : dict
        After `fit_vmp`: "sweeps" and "refined"; and of the refinement, "ess", "proposals" and "pareto_k".
    """

    elbo: Array

    def __init__(self, setup: Setup, points: Array, log_sds: Array, title: str, markov: bool) -> None:
        names = [*setup.names, "sigma", "slant", "nu", *(f"sd_{term.label}" for term in setup.terms)]
        if len(set(names)) < len(names):
            raise ValueError(f"Two parameters would have one name, among {names}. Rename the column.")
        super().__init__(setup.reported(points, log_sds), names, title, markov)
        self._setup, self.diagnostics = setup, dict[str, Any]()
        self._effects = [setup.unit * points.reshape(-1, points.shape[-1])[:, block] for block in setup.data.blocks]

    def plot_marginals(self, names: list[str] | None = None, ax: Any = None, *, label: str | None = None) -> Any:
        """The density of each parameter, one to an axes. Pass an earlier figure's `axes` to lay posteriors together."""
        names = self._names if names is None else [names] if isinstance(names, str) else names
        if unknown := [name for name in names if name not in self._names]:
            raise ValueError(f"There is no parameter {unknown[0]!r}. The parameters are {self._names}.")
        across = min(len(names), 3)
        figure, axes = plots.canvas(ax, -(-len(names) // across), across, len(names))
        for name, one in zip(names, axes, strict=False):
            plots.marginal(one, self._flat[name].to_numpy(), name, label)
        if label is not None:
            axes[0].legend(frameon=False, fontsize=8)
        return figure

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each set of random intercepts, the mean and standard deviation of every group's."""
        return {
            term.name: pd.DataFrame({"mean": draws.mean(axis=0), "std": draws.std(axis=0)}, term.levels)
            for term, draws in zip(self._setup.terms, self._effects, strict=True)
            if isinstance(term, RandomIntercepts)
        }

    def _design(self, exog: Any, columns: Any, rows: dict[str, Any]) -> tuple[Any, Array]:
        """The rows asked about, and their columns for the coefficients and then for each penalised term."""
        setup = self._setup
        new = setup.model._rows(exog, **rows)
        given: Any = setup.columns if exog is None else columns
        if given is None:
            given = as_frame(exog) if setup.model._dataset.formula or isinstance(exog, pd.DataFrame) else {}
        keep, count = slice(None) if new.complete is None else new.complete, new.block.y.size
        if absent := [term.name for term in setup.terms if isinstance(term, Spline) and term.name not in given]:
            raise ValueError(f"The new rows lack the splines' columns {absent}. Add them, or pass columns=.")
        parts = [np.asarray(new.block.designs[0]).T, *(as_floats(pd.Series(given[x]), x)[keep] for x in setup.lines)]
        for term, draws in zip(setup.terms, self._effects, strict=True):
            known = term.name in given
            parts.append(term.design(pd.Series(given[term.name]))[keep] if known else np.zeros((count, draws.shape[1])))
        design = np.column_stack(parts)
        return new, np.where(np.isinf(design), np.nan, design)

    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        q: float | None = None,
        alpha: float = 0.05,
        columns: Any = None,
        rng: Any = None,
        **rows: Any,
    ) -> pd.DataFrame:
        """Each row's posterior median, as `estimate`, between the `lower` and `upper` ends of a credible band.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, as for a fit's `predict`. Without a random intercept's column, they are of a typical group.
        which : {"mean", "linear", "quantile", "response"}
            "linear" is the location, "quantile" needs `q`, and "response" is a new observation, drawn with `rng`.
        alpha : float
            The band has level 1 - `alpha`.
        columns : dict, optional
            The new rows' values for penalised terms that `exog` does not hold by name.
        """
        tail, flat = probability(alpha, "alpha") / 2, self._flat
        if which not in ("mean", "linear", "quantile", "response") or (which == "quantile") != (q is not None):
            raise ValueError("which must be 'mean', 'linear', 'response', or 'quantile' together with q=.")
        errors = SkewT(0.0, np.log(flat["sigma"].to_numpy()), flat["slant"].to_numpy(), flat["nu"].to_numpy())
        with np.errstate(all="ignore"):
            shift = errors.mean() if which == "mean" else np.zeros(len(flat))
            if which == "quantile":
                shift = errors.quantile(np.full(len(flat), probability(q, "q, which is one number here,")))
            elif which == "response":
                shift = errors.draw(np.random.default_rng(rng), len(flat))
        if (undefined := np.isnan(shift)).mean() > tail:
            message = f"{undefined.mean():.0%} of the posterior has nu <= 1 and so no mean. Use which='quantile'."
            if undefined.mean() > 0.5:
                raise ValueError(message)
            warnings.warn(message, ModelWarning, stacklevel=2)
        new, design = self._design(exog, columns, rows)
        draws = np.hstack([flat.to_numpy()[:, : len(self._setup.names)], *self._effects])[~undefined]
        bands = [
            np.quantile(part @ draws.T + shift[~undefined], [0.5, tail, 1 - tail], axis=1).T
            for part in np.array_split(design, 1 + len(design) // 500)
        ]
        offset = 0.0 if new.block.offset is None else new.block.offset[:, None]
        return pd.DataFrame(new.spread(np.vstack(bands) + offset), new.index, ["estimate", "lower", "upper"])
