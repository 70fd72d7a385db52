"""Variational message passing for the skew-t regression: the graph, and the climb of its lower bound."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..families.skew_t import SkewTFamily
from ..special.stirling import digamma_deficit
from ..special.types import Array
from .densities import Density, Gaussian, InverseSqrtNadarajah, MoonRock, Scalar, SeaSponge
from .fragments import GaussianPenalisation, GaussianPrior, NestedInverseChiSquare, Node, ScalarPrior, SkewTLikelihood
from .priors import Regression
from .skew_t_fragment import SkewTFragment

_MEMORY = 30  # sweeps that a quasi-Newton step draws on
_REACH = 0.5  # the longest such step
_ROUNDS = 12  # alternations that bring factorised rows up to date after it
_COLLAPSED = -24.0  # log σ², in units of the residuals' spread
_SPIKE = (
    "The posterior collapses on sigma = 0, because the terms fit many of the responses exactly. Tied values, or a "
    "spline in the response itself, cause this. Model the ties apart, or use fewer terms."
)


class State(NamedTuple):
    """Every node's density, and what the rows' densities start from."""

    densities: list[Density]
    root: Array


class Sweep(NamedTuple):
    """The bound at a state, that state's places and the bound's gradient in them, and the state that follows."""

    bound: float
    place: Array
    pull: Array
    following: State


def _variance(value: float, count: float) -> Node[Scalar]:
    """A node that starts as if `count` rows had shown this variance."""
    return Node(InverseSqrtNadarajah(np.array([-1 - count / 2, 0, -count * value / 2])))


class Graph:
    """The nodes and fragments of a regression."""

    def __init__(self, data: Regression, joint: bool) -> None:
        count, design = data.weights.sum(), data.design
        gram = design.T * data.weights @ design + 1e-3 * np.eye(data.size)
        fitted = design @ np.linalg.solve(gram, data.weights * data.y @ design) if 3 * data.size < count else 0.0
        shift, log_sigma, slant, log_nu = SkewTFamily().starts(data.y, fitted + 0 * data.y, data.weights)[0]
        sharp, variance = 1 + slant**2, np.exp(2 * log_sigma)
        self.theta = Node(Gaussian(np.c_[gram, data.weights * (fitted + shift) @ design] * sharp / variance))
        self.variance = _variance(variance, count)
        self.slant: Node[Scalar] = Node(SeaSponge(count * np.array([0, -0.5, 0, slant])))
        self.nu: Node[Scalar] = Node(
            MoonRock(count * np.array([1, -0.5 * (1 + digamma_deficit(np.exp(log_nu) / 2)), 0]))
        )
        self.penalties = [_variance(1.0, 4) for _ in data.blocks]
        rows = SkewTFragment(data.y, design, freq_weights=data.weights, algorithm=1 if joint else 2)
        self.likelihood = SkewTLikelihood(rows, theta=self.theta, sigma2=self.variance, slant=self.slant, nu=self.nu)
        self.nodes: list[Node] = [self.theta, self.variance, self.slant, self.nu, *self.penalties]

        GaussianPrior(self.theta, data.prior_mean, data.prior_precision)
        ScalarPrior.normal(self.slant, data.prior.slant_mean, data.prior.slant_sd)
        ScalarPrior.gamma(self.nu, data.prior.nu_shape, data.prior.nu_rate)
        for block, node in zip(data.blocks, self.penalties, strict=True):
            GaussianPenalisation(self.theta, block, node)
        for node in (self.variance, *self.penalties):
            outer = _variance(1.0, 2)
            NestedInverseChiSquare(node, outer)
            ScalarPrior.inverse_chi_square(outer, data.sigma_scale if node is self.variance else data.penalty_scale)
            self.nodes.append(outer)
        self.fragments = list(dict.fromkeys(fragment for node in self.nodes for fragment in node.fragments))

    @property
    def state(self) -> State:
        return State([node.q for node in self.nodes], self.likelihood.rows.root)

    def load(self, state: State) -> None:
        for node, density in zip(self.nodes, state.densities, strict=True):
            node.q = density
        self.likelihood.rows.root = state.root

    def sweep(self, state: State, rounds: int) -> Sweep:
        """Update the rows, take the lower bound, and then update every node."""
        self.load(state)
        self.likelihood.update_rows(rounds)
        bound = sum(part.bound() for part in self.fragments) + sum(node.q.entropy for node in self.nodes)
        place = np.concatenate([node.q.place for node in self.nodes])
        pull = np.concatenate([node.q.pull(node.messages()) for node in self.nodes])
        for node in self.nodes:
            node.update()
        return Sweep(bound, place, pull, self.state)


class Outcome(NamedTuple):
    """The graph at its last state, and the bound after each sweep; a rejected sweep repeats the one before."""

    graph: Graph
    bounds: list[float]
    converged: bool


def _direction(last: Sweep, memory: list[tuple[Array, Array]]) -> Array:
    """The L-BFGS step in the places, with the densities' own covariance as its first guess."""
    pull, shares = last.pull, []
    for move, drop in reversed(memory):
        shares.append(move @ pull / (move @ drop))
        pull = pull - shares[-1] * drop
    root = linalg.block_diag(*(q.root for q in last.following.densities))
    step = root @ (pull @ root)
    for (move, drop), share in zip(memory, reversed(shares), strict=True):
        step += (share - drop @ step / (move @ drop)) * move
    return step


def _leap(graph: Graph, last: Sweep, step: Array) -> Sweep | None:
    """The sweep that follows a move of the densities' places by `step`; None if they cannot go there."""
    densities = last.following.densities
    places = np.split(last.place + step, np.cumsum([q.place.size for q in densities])[:-1])
    try:
        graph.load(State([q.moved(place) for q, place in zip(densities, places, strict=True)], last.following.root))
        graph.theta.q = Gaussian(graph.theta.messages()).moved(places[0])  # its spread follows the variances
        return graph.sweep(graph.state, _ROUNDS)
    except ValueError:  # no proper density lies there
        return None


def pass_messages(data: Regression, joint: bool, accelerate: bool, maxiter: int, tol: float) -> Outcome:
    """Sweep until the bound rises by less than `tol` a row.

    Plain sweeps creep along a ridge. The messages also give the bound's gradient, so acceleration moves the densities
    by a quasi-Newton step before the next sweep. A step that lowers the bound is rejected, so the bound never falls.
    """
    rounds, patience = (_ROUNDS, 3) if accelerate else (1, 1)
    with np.errstate(all="ignore"):
        graph = Graph(data, joint)
        last = graph.sweep(graph.state, rounds)
        bounds, reach = [last.bound], _REACH
        memory: list[tuple[Array, Array]] = []  # for each recent sweep, its move and the drop in the gradient
        calm = 0  # sweeps in a row that raised the bound by less than the tolerance
        while len(bounds) < maxiter and calm < patience:
            new = None
            if accelerate and memory:
                step = _direction(last, memory)
                length = min(reach, np.abs(step).max())
                new = _leap(graph, last, step * length / np.abs(step).max())
                if new is not None and new.bound >= last.bound:
                    reach = min(2 * reach, _REACH)
                else:
                    bounds.append(bounds[-1])
                    new, reach = None, length / 3
            if new is None:
                new = graph.sweep(last.following, rounds)
            if graph.variance.q.place[0] < _COLLAPSED:
                raise ValueError(_SPIKE)
            move, drop = new.place - last.place, last.pull - new.pull
            if accelerate and move @ drop > 0:
                memory = [*memory[1 - _MEMORY :], (move, drop)]
            calm = calm + 1 if new.bound - last.bound < tol * data.weights.sum() else 0
            rounding = 0 < bounds[-1] - new.bound < 1e-10 * data.weights.sum()  # the error in evaluating it
            bounds.append(bounds[-1] if rounding else new.bound)
            last = new
        graph.load(last.following)
    return Outcome(graph, bounds, calm >= patience)
