"""The total of rows that are independent only given some random effects, or given the parameters.

A small book is simulated. A large one is not, since its rows' noise has a law that the transform gives far better. Its
total is taken to be M + c·(S₀ - E[S₀]), where M is the mean given the effects and parameters, S₀ is the total of
independent rows, and c is the power of M by which the noise grows with the mean. Only M is then drawn.
That will not do if few of its rows pay, as in a high layer. M then multiplies the number of rows, and so of payments.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...fitting.estimates.slopes import slopes
from ...fitting.problems.rows import Block
from ...special.types import Array, Value
from ..covariance import square_root
from ..views import AverageView, View
from .inversion import DEEPEST, IndependentTotal
from .risks import Cover, Laws, Risks
from .survival import Survival

_MOST_SIMULATED = 1_000  # rows and claims
_BUDGET, _AT_ONCE = 1.2e7, 400_000  # draws of a row
_FEWEST_DRAWS, _MOST_DRAWS = 400, 200_000
_SCENARIOS, _SMOOTH_BELOW = 20_000, 4_000  # draws of M; and how few are replaced by a lognormal law
_POOLED = 20_000  # rows, at their own draws of the effects, that stand for S₀
_NODES = np.linspace(-5.0, 5.0, 15)  # of an effect, in its standard deviations
_RESOLVED = 30  # draws beyond the last point of a simulated table
_STRATA, _POINTS = 1_000, 700
_REPEATED_AT = np.linspace(-2.25, 3.0, 8)  # normal scores
_REPEATED_CLASSES = 32


@dataclass(frozen=True)
class Source:
    """Some rows, as a view of one fit sees them."""

    view: View
    block: Block

    @cached_property
    def _predictors(self) -> list[Value]:
        return self.view.problem.predictors(self.block, self.view.estimate.coefficients)

    @cached_property
    def sds(self) -> dict[int, Array]:
        """Those of the effects that are averaged over, in each predictor that they move."""
        if not isinstance(self.view, AverageView):
            return {}
        problem = self.view.grouped
        found = dict(zip(problem.effects.predictors, self._predictors[len(problem.bases) :], strict=False))
        return {j: sds for j, sds in found.items() if j in problem.shifted and sds.max() > 1e-100}

    @property
    def _multipliers(self) -> Array:
        return np.asarray(self.block.in_totals(np.ones(self.block.y.size)))

    def _marginal_at(self, predictors: list[Value]) -> Laws:
        self.view.problem.require_known(predictors)
        return Laws(self.view.problem.family, self.view.problem.on_default_link(predictors), self._multipliers)

    @property
    def marginal(self) -> Laws:
        """Each row's own law, averaged over its effects."""
        return self._marginal_at(self._predictors)

    def given(self, shifts: Mapping[int, Array], count: int) -> Laws:
        """The laws of so many copies of the rows, one after another, with `shifts` of copies × rows."""
        problem, size = self.view.plain_problem, self.block.y.size
        own = self._predictors[: len(problem.bases)] + self.block.known(problem.family)
        moved = [x + shifts[j] if j in shifts else x for j, x in enumerate(own)]
        flat = [np.broadcast_to(x, (count, size)).ravel() if np.ndim(x) else x for x in moved]
        return Laws(problem.family, problem.on_default_link(flat), np.tile(self._multipliers, count))

    def mean_slopes(self, cover: Cover) -> dict[int, Array]:
        """Those of each row's mean payment, in its predictors."""

        def means(predictors: list[Value], _: int) -> Array:
            return self._marginal_at(predictors).means(cover)

        return slopes(self.view.estimate, means, self._predictors, self.block.y.size)

    @cached_property
    def _own_root(self) -> tuple[Array, Array]:
        """Which of the groups' own effects these rows have, and a root of their covariance at known parameters."""
        own = self.view.own
        used = np.unique(own.effects.indices(np.asarray(self.block.members)))
        return used, square_root(own.covariance(1.0 * (used[:, None] == np.arange(own.effects.count))))

    def errors(self, count: int, rng: np.random.Generator) -> dict[int, Array]:
        """Draws of the error in each predictor of the view, from that of the parameters and the groups' own effects.

        Near a limit a shape's error is vast on its log scale, but is an ordinary one in its distance from the limit.
        The arcsinh leaves a small error alone, and makes a large one that of the distance.
        """
        view, problem, root = self.view, self.view.problem, self.view.root
        if (unsettled := view.estimate.unsettled).size:
            root = root - unsettled @ np.linalg.lstsq(unsettled, root)[0]
        moves = root @ rng.standard_normal((root.shape[1], count))
        changes, found = (problem.to_raw @ moves).T, {}
        for j in problem.family.active:
            own, design = changes[:, problem.slices[j]], self.block.designs[j]
            error = (own if design is None else own @ design) + np.zeros(self.block.y.size)
            found[j] = np.arcsinh(error) if j else error
        if view.own.solver is not None:
            (used, within), effects = self._own_root, view.own.derivative @ moves
            effects[used] += within @ rng.standard_normal((within.shape[1], count))
            for j, shifts in view.own.effects.shifts(self.block, effects).items():
                found[j] = found.get(j, 0.0) + shifts
        return found

    def drawn(self, count: int, is_uncertain: bool, rng: np.random.Generator) -> Laws:
        """The laws of so many copies of the rows, each at its own effects, and perhaps its own parameters."""
        shifts = self.view.drawn_shifts(self.block, count, rng)
        if is_uncertain:
            errors, problem = self.errors(count, rng), self.view.plain_problem
            for place, j in enumerate(problem.effects.predictors, len(problem.bases)):
                if j in self.sds:  # whose own error scales the effects
                    shifts[j] *= np.abs(1 + errors[place] / np.maximum(self.sds[j], 1e-100))
            shifts |= {j: shifts.get(j, 0.0) + errors[j] for j in problem.family.active}
        return self.given(shifts, count)


@dataclass(frozen=True)
class Book:
    """`Risks` whose rows may share effects or errors."""

    losses: Source
    claims: Source | None
    copies: Array
    cover: Cover
    is_uncertain: bool

    @property
    def _parts(self) -> list[tuple[Source, Cover]]:
        return [(self.losses, self.cover), *([] if self.claims is None else [(self.claims, Cover())])]

    @property
    def has_effects(self) -> bool:
        return any(source.sds for source, _ in self._parts)

    def _risks(self, laws: list[Laws], copies: Array) -> Risks:
        return Risks(laws[0], laws[1] if len(laws) > 1 else None, copies, self.cover)

    @cached_property
    def marginal(self) -> Risks:
        """The rows, as if they were independent."""
        return self._risks([source.marginal for source, _ in self._parts], self.copies)

    def pooled(self, rng: np.random.Generator) -> Risks:
        """Copies of the rows, each at effects of its own, whose total has the average noise."""
        size = self.copies.size
        count = int(np.ceil(_POOLED / size)) if self.has_effects else 1
        scores = special.ndtri((np.arange(count * size) + 0.5) / (count * size))
        laws = [
            source.given(
                {j: sds * rng.permutation(scores).reshape(count, size) for j, sds in source.sds.items()}, count
            )
            for source, _ in self._parts
        ]
        return self._risks(laws, np.tile(self.copies, count) / count)

    @cached_property
    def errors(self) -> tuple[float, float]:
        """By the delta method: the factor by which the parameters' error raises the mean, and its error in the log."""
        parts, total = self.copies * self.marginal.means, self.marginal.mean
        if not (self.is_uncertain and 0 < total < np.inf):
            return 1.0, 0.0
        variances, of_total = np.zeros(parts.size), 0.0
        for source, cover in self._parts:
            means = np.maximum(source.marginal.means(cover), 1e-300)
            of_logs = {j: slope / means for j, slope in source.mean_slopes(cover).items()}
            variances += source.view.row_variances(source.block, of_logs)
            gradient = source.view.gradient(source.block, {j: x * parts / total for j, x in of_logs.items()})
            of_total += float(source.view.standard_errors([gradient])[0]) ** 2
        if not (np.isfinite(of_total) and np.isfinite(factor := parts @ np.exp(np.minimum(variances, 2) / 2) / total)):
            raise ValueError(
                "The data do not settle the mean of some of these rows, as for a level with no claims, so its error is "
                "not known. Merge that level with another, or leave uncertain= out."
            )
        return float(factor), of_total**0.5

    # A large book

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        """A row of each set that shares all its effects, and each row's set."""
        keys = [
            np.vstack([source.view.cells(source.block).reshape(-1, self.copies.size), source.block.effect_design])
            for source, _ in self._parts
            if isinstance(source.view, AverageView) and source.block.effect_design is not None
        ]
        hashes = np.random.default_rng(0).random(sum(map(len, keys))) @ np.vstack(keys)
        _, firsts, codes = np.unique(hashes, return_index=True, return_inverse=True)
        return firsts, codes

    def _effect_factors(self, rng: np.random.Generator) -> Array:
        """Draws of M over its mean, at known parameters. A set's log mean is tabulated along each predictor."""
        (firsts, codes), curves = self._units, {}
        at_zero = [source.given({}, 1).means(cover) for source, cover in self._parts]
        parts = self.copies * np.prod(at_zero, axis=0)
        totals = np.maximum(np.bincount(codes, parts), 1e-300)
        for k, (source, cover) in enumerate(self._parts):
            for j, sds in source.sds.items():
                means = (source.given({j: node * sds[None]}, 1).means(cover) for node in _NODES)
                moved = np.array([np.bincount(codes, parts * np.nan_to_num(x / at_zero[k])) for x in means])
                curves[k, j] = np.log(np.clip(moved / totals, 1e-300, 1e300))
        found = []
        for count in _batches(np.clip(_BUDGET / firsts.size, _FEWEST_DRAWS, _SCENARIOS), firsts.size):
            logs = np.zeros((count, firsts.size))
            for k, (source, _) in enumerate(self._parts):
                shifts = source.view.drawn_shifts(source.block.take(firsts), count, rng)
                for j, sds in source.sds.items():
                    logs += _interpolated(curves[k, j], shifts[j] / np.maximum(sds[firsts], 1e-100))
            found.append(np.exp(logs) @ totals)
        return np.concatenate(found) / np.mean(np.concatenate(found))

    def factors(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Draws of M over its mean, in order; and how many independent ones they are worth."""
        scores = special.ndtri((np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)
        factors, worth, log_variance = np.ones(_SCENARIOS), np.inf, self.errors[1] ** 2
        if self.has_effects:
            drawn = self._effect_factors(rng)
            if (worth := drawn.size) < _SMOOTH_BELOW:
                log_variance += np.log1p(drawn.var())
            else:
                factors = np.resize(drawn, _SCENARIOS)
        factors = factors * np.exp(np.sqrt(log_variance) * rng.permutation(scores))
        return np.sort(factors / factors.mean()), worth

    def growth(self, classes: Risks) -> float:
        """The power of the mean by which the noise grows, when the mean's predictor rises in the parts that vary."""
        varies = [bool(source.sds) or not self.has_effects for source, _ in self._parts]

        def raised(laws: Laws | None, does_vary: bool) -> Laws | None:
            if laws is None or not does_vary:
                return laws
            return replace(laws, predictors=[laws.predictors[0] + 0.1, *laws.predictors[1:]])

        higher = replace(classes, losses=raised(classes.losses, varies[0]) or classes.losses)
        higher = replace(higher, claims=raised(classes.claims, varies[-1]))
        ratio = np.divide(IndependentTotal(higher).variance(), IndependentTotal(classes).variance())
        return float(np.clip(np.nan_to_num(np.log(ratio) / np.log(higher.mean / classes.mean) / 2, nan=1.0), 0, 1))

    # A small one

    @cached_property
    def size(self) -> float:
        """How many draws one total takes, on average."""
        claims = 0.0 if self.claims is None else np.nan_to_num(self.claims.marginal.means(Cover()), posinf=1.0)
        return float(np.sum(self.copies * (1 + claims)))

    @property
    def is_small(self) -> bool:
        return self.size <= _MOST_SIMULATED and not np.any(self.copies % 1)

    def simulated(self, rng: np.random.Generator) -> Array:
        """Draws of the total, in order."""
        rows, found = np.repeat(np.arange(self.copies.size), np.round(self.copies).astype(np.intp)), []
        for count in _batches(np.clip(_BUDGET / self.size, _FEWEST_DRAWS, _MOST_DRAWS), self.size):
            paying = (np.arange(count)[:, None] * self.copies.size + rows).ravel()
            if self.claims is not None:
                counts = self.claims.drawn(count, self.is_uncertain, rng).take(paying).law.draw(rng, paying.size)
                paying = np.repeat(paying, np.minimum(counts, _BUDGET).astype(np.intp))
            losses = self.losses.drawn(count, self.is_uncertain, rng).take(paying)
            paid = self.cover.paid(losses.multipliers * losses.law.draw(rng, paying.size))
            found.append(np.bincount(paying // self.copies.size, paid, count))
        return np.sort(np.concatenate(found))


def _batches(draws: float, size: float) -> Iterator[int]:
    most = max(int(_AT_ONCE / size), 1)
    for start in range(0, int(draws), most):
        yield min(most, int(draws) - start)


def _interpolated(curves: Array, scores: Array) -> Array:
    """Each column of `curves`, which is given at the nodes, at that column of `scores`."""
    places = (scores - _NODES[0]) / (_NODES[1] - _NODES[0])
    left = np.clip(places.astype(np.intp), 0, _NODES.size - 2)
    low, high = (np.take_along_axis(curves, left + k, axis=0) for k in (0, 1))
    return low + (places - left) * (high - low)


def mixed(noise: Survival, centre: float, means: Array, scales: Array, worth: float) -> Survival:
    """The law of means + scales·(S₀ - centre), for one of these pairs at random. The `means` are in order.

    That form is itself an approximation. Its error is taken to be the change that comes of leaving out the scales.
    """
    cuts = np.unique(np.round(means.size * special.ndtr(np.linspace(-4.2, 4.2, _STRATA))).astype(np.intp))[:-1]
    sizes = np.diff(np.r_[cuts, means.size])
    means, scales = (np.add.reduceat(x, cuts) / sizes for x in (means, scales))
    shares, half = sizes / sizes.sum(), 0.5 * noise.is_whole
    levels = special.ndtr(-np.linspace(-7.0, 7.0, _POINTS))
    own = noise.isf(np.maximum(levels, noise.tails[-1])) - centre
    typical = np.searchsorted(np.cumsum(shares), 0.5)
    low, high = np.min(means + scales * own[0]), np.max(means + scales * own[_POINTS * 3 // 4])
    points = [np.linspace(low, high, 2 * _POINTS), means, *(means[k] + scales[k] * own for k in (typical, -1))]
    x = np.maximum(np.concatenate(points), 0.0)
    x = np.unique(np.round(x) if noise.is_whole else x)
    at = centre + (x[:, None] + half - means) / scales - half
    smooth = replace(noise, is_whole=False)
    given = smooth.sf(at)
    tails = given @ shares
    of_form = np.abs(smooth.sf(centre + x[:, None] - means) @ shares - tails)
    slack = _of_scenarios(given, shares, worth) + of_form + np.interp(at, noise.x, noise.slack) @ shares
    table = Survival.through(x, tails, slack, noise.is_whole)
    return table.up_to(max(int(np.count_nonzero(table.tails >= noise.tails[-1])), 2))


def repeated(classes: Risks, factors: Array, worth: float, depth: float = DEEPEST) -> Survival:
    """The law of the total of so many times the rows, for one of some ordered `factors` at random.

    It is computed at a few of them, and taken to be straight between those, which keeps the mean and every atom. Its
    error is the change from half as many.
    """
    nodes = np.unique(np.r_[factors[0], np.quantile(factors, special.ndtr(_REPEATED_AT)), factors[-1]])
    few = classes.in_classes(_REPEATED_CLASSES)
    tables = [IndependentTotal(replace(few, copies=few.copies * node)).survival(depth) for node in nodes]
    x = np.unique(np.concatenate([table.x[:: max(table.x.size // _POINTS, 1)] for table in tables]))
    if np.isfinite(limit := classes.cover.limit):
        x = np.union1d(x, limit * np.arange(min(x[-1] / limit, _POINTS)))
    before = x - 1 if classes.is_whole else np.nextafter(x, -np.inf)
    given = np.array([table.sf(np.c_[before, x].ravel()) for table in tables]).T

    def shares_of(some: Array) -> Array:
        return np.array([np.interp(factors, some, corner).mean() for corner in np.eye(some.size)])

    shares, half = shares_of(nodes), np.unique(np.r_[0 : nodes.size : 2, nodes.size - 1])
    tails = given @ shares
    slack = np.abs(given[:, half] @ shares_of(nodes[half]) - tails) + _of_scenarios(given, shares, worth)
    table = Survival.through(np.c_[x - classes.is_whole, x].ravel(), tails, slack, classes.is_whole)
    return table.up_to(max(int(np.count_nonzero(table.tails >= depth)) + 1, 3))


def _of_scenarios(given: Array, shares: Array, worth: float) -> Array:
    """Two standard errors of the mean of some tails, points × scenarios."""
    return 2 * np.sqrt((given - (given @ shares)[:, None]) ** 2 @ shares / worth)


def of_draws(draws: Array, beyond: Survival | None, is_whole: bool, highest: float) -> Survival:
    """The law of some ordered draws. Where they run out, it goes on in the shape of the tail `beyond`, if any."""
    values = np.unique(draws[: draws.size - _RESOLVED + 1])
    tails = 1 - np.searchsorted(draws, values, "right") / draws.size
    x, both = np.c_[values - is_whole, values].ravel(), np.c_[np.r_[1.0, tails[:-1]], tails].ravel()
    slack = 2 * np.sqrt(both * (1 - both) / draws.size)
    if beyond is not None and tails[-1] > 0:
        further = np.geomspace(tails[-1], max(min(beyond.tails[-1], tails[-1]), 1e-12), 200)
        stretched = np.maximum(beyond.isf(further), 1e-300)
        x = np.r_[x, np.minimum(stretched / stretched[0] * values[-1], highest)]
        both, slack = np.r_[both, further], np.r_[slack, further / 2]
    return Survival.through(x, both, slack, is_whole)
