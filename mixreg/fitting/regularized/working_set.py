"""A local maximum of the likelihood less an elastic net, from a point nearby.

Most slopes stay at 0, so the one driver runs on a *working set* of the mean's columns. One pass then gives the score of
all the others. Those whose score beats the lasso's cost join the set, until there are none: these are the conditions
of Karush, Kuhn and Tucker.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...exceptions import SpikeError
from ...linalg.design import dense, some_columns
from ...special.types import Array
from ...terms.priors import among
from ..estimates import methods
from ..estimates.estimate import Estimate, conclude
from ..objectives.choice import objective_of
from ..problems.basis import Basis, centred_basis, orthonormal_basis
from ..problems.problem import ElasticNet, Problem
from ..problems.rows import Block, Rows
from ..search.search import Search, searched
from ..search.smoothing import maximise_smoothly
from ..search.starts import Start, just_inside
from ..solvers.barriers import followed, run_from
from ..solvers.runs import Run, Settings
from ..sweeps.sweep import Sweep

_TIE = 1e-8  # relative: by how much a score must beat its cost
_FEWEST_NEW, _GROWTH = 40, 4  # columns that may join at once, or so many for each that is there already
_SATURATED = 0.8  # coefficients for each row, from which a continuous response is about to be fitted exactly
_GLANCE = 12  # iterations
_BETTER = 1e-6  # in the log-likelihood


class Shrinkage(NamedTuple):
    """The penalty Σ lasso·|β| + Σ ridge·β²/2, for each observation and each unit of alpha. β is all the mean's."""

    lasso: Array
    ridge: Array

    @property
    def is_shrunk(self) -> Array:
        return self.lasso + self.ridge > 0


class Point(NamedTuple):
    """A run's end, in a problem of some of the mean's columns."""

    columns: Array
    run: Run
    #: Those of the whole problem.
    coefficients: Array


def narrowed(columns: Array, block: Block) -> Block:
    """The rows with only these columns for the mean."""
    design = block.design(0)
    return block if columns.size == len(design) else block.with_mean(some_columns(design, columns), block.offset)


def _mean_score(sweep: Sweep, columns: Array, block: Block) -> tuple[Array]:
    slopes = sweep.row_terms(*sweep.prepare(narrowed(columns, block)), only=[0]).grad[0]
    return (block.design(0) @ block.weighted(slopes),)


@dataclass
class WorkingSets:
    """A problem with its shrinkage."""

    whole: Problem
    shrinkage: Shrinkage
    settings: Settings
    #: As `maximise_smoothly` takes it.
    nobs: float | None = None
    #: The last columns that were asked for, and their rows.
    _rows: tuple[Array, Rows] | None = None

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.whole.bases[0].moments()

    @property
    def width(self) -> int:
        return self.whole.bases[0].size

    def on(self, rows: Rows) -> WorkingSets:
        """The same on some of the rows, with the columns centred and scaled as on all."""
        nobs = None if self.nobs is None else self.nobs * rows.nobs / self.whole.rows.nobs
        return WorkingSets(replace(self.whole, rows=rows), self.shrinkage, self.settings, nobs)

    def _rows_of(self, columns: Array) -> Rows:
        if self._rows is None or not np.array_equal(self._rows[0], columns):
            self._rows = columns, self.whole.rows.transformed(partial(narrowed, columns))
        return self._rows[1]

    def _places(self, columns: Array) -> Array:
        """Where the coefficients of a problem of these columns lie among all."""
        return np.r_[columns, self.width : self.whole.size].astype(np.intp)

    def _point(self, columns: Array, run: Run) -> Point:
        """After the last step, which was too small to continue for, but puts each 0 exactly there."""
        problem, coefficients = run.problem, np.zeros(self.whole.size)
        if run.converged and problem.net is not None and not (run.boundary_rows or run.is_nonsmooth()):
            theta = problem.within_bounds(run.step.taken(run.theta, 1.0))
            if np.abs(run.step.delta[problem.unitless]).max(initial=0.0) < 1e-2:  # or else it is running off
                run = replace(run, theta=theta, step=run.step._replace(delta=0 * theta))
        coefficients[self._places(columns)] = problem.to_raw @ run.theta
        return Point(columns, run, coefficients)

    def null(self) -> Point:
        """The maximum with every shrunk slope at 0, by a whole search."""
        columns, mean = np.flatnonzero(~self.shrinkage.is_shrunk), self.whole.bases[0]
        rows = self._rows_of(columns)
        basis = orthonormal_basis(rows, 0, among(mean.priors, columns))
        problem = replace(self.whole, rows=rows, bases=(basis, *self.whole.bases[1:]))
        return self._point(columns, methods.best_run(problem, self.settings, self.nobs))

    def _basis(self, columns: Array) -> Basis:
        (means, sds), intercept = self._moments, self.whole.bases[0].intercept
        place = None if intercept is None else int(np.searchsorted(columns, intercept))
        return centred_basis(means[columns], sds[columns], place, among(self.whole.bases[0].priors, columns))

    def _posed(self, columns: Array, alpha: float, near: Point) -> tuple[Problem, Start]:
        """The problem of these columns, with the smoothness and integral of `near`; and that point, at its limits."""
        basis, last = self._basis(columns), near.run.problem
        sizes = basis.to_raw.diagonal()
        lasso, ridge = (alpha * weights[columns] for weights in self.shrinkage)
        net = ElasticNet(lasso * np.abs(sizes), ridge * sizes**2, basis.from_raw @ near.coefficients[columns])
        posed = replace(self.whole, rows=self._rows_of(columns), bases=(basis, *self.whole.bases[1:]), net=net)
        posed = posed.with_nodes(last.effects.nodes).with_smoothing(last.smoothing)
        theta = posed.from_raw @ near.coefficients[self._places(columns)]
        if (limiting := posed.at(last.family.reached)) is None:
            raise SpikeError("The fit without slopes lies at a limit that the penalised one cannot reach.")
        return posed, Start(limiting, theta)

    def score(self, point: Point) -> Array:
        """That of each of the mean's coefficients, for each observation, with no regard to the net."""
        problem, whole = point.run.problem, self.whole
        with np.errstate(all="ignore"):
            if not problem.shifted:
                (score,) = whole.rows.total(partial(_mean_score, Sweep.at(problem, point.run.theta), point.columns))
                return score / whole.rows.nobs
            wide = replace(whole, family=problem.family, effects=problem.effects)
            sums = objective_of(wide).evaluate(wide.from_raw @ point.coefficients)
        return (sums.score @ wide.from_raw)[: self.width] / whole.rows.nobs

    def _joining(self, alpha: float, point: Point, present: Array) -> Array:
        """The columns that would leave 0 and are not `present`, or the keenest of them."""
        if present.size == self.width:
            return present[:0]
        if point.run.boundary_rows:  # whose pull is not in the score
            return np.setdiff1d(np.arange(self.width), present)
        excess = np.abs(self.score(point)) - alpha * self.shrinkage.lasso * (1 + _TIE)
        excess[present] = 0.0
        found = np.flatnonzero(excess > 0)
        if not self.shrinkage.lasso.any():
            return found
        keenness = excess[found] / np.maximum(self._moments[1][found], 1e-300)
        return found[np.argsort(-keenness)[: max(_FEWEST_NEW, _GROWTH * present.size)]]

    def in_use(self, point: Point) -> Array:
        return np.flatnonzero(~self.shrinkage.is_shrunk | (point.coefficients[: self.width] != 0))

    @property
    def may_saturate(self) -> bool:
        """Whether the columns are enough to fit a continuous response exactly, so that its spread would vanish."""
        family = self.whole.family
        has_spread = not family.response.is_discrete and bool(family.shape_names)
        return has_spread and self.width > _SATURATED * self.whole.rows.count

    def _check_saturation(self, run: Run) -> None:
        """Raise if the slopes have nearly as many degrees of freedom as there are rows."""
        problem, most = run.problem, _SATURATED * self.whole.rows.count
        used = np.flatnonzero(run.theta[problem.slices[0]])
        if not self.may_saturate or used.size <= most or problem.net is None:
            return
        ridge = problem.rows.nobs * problem.net.curvatures[used]
        information = -dense(run.sums.hessian)[np.ix_(used, used)]
        if not ridge.any() or used.size - ridge @ linalg.pinvh(information).diagonal() > most:
            raise SpikeError("The slopes fit the response almost exactly.")

    def _nearby_maximum(self, posed: Problem, start: Start) -> Run:
        if self.may_saturate:  # a whole search would follow the collapse for hundreds of steps
            with np.errstate(all="ignore"):
                if (end := run_from(start.problem, start.theta, Settings(_GLANCE))) is not None:
                    self._check_saturation(end)
        if start.problem is posed and (end := followed(posed, start.theta, self.settings)) is not None:
            return end
        return searched(posed, self.settings, partial(_explore_from, start))

    def _with_shapes_held(self, posed: Problem, start: Start) -> Run:
        held = start.problem.active & ~posed.mask(lambda j: j == 0)
        problem = (
            start.problem.constrained(np.eye(posed.size)[held], start.theta[held]) if held.any() else start.problem
        )
        with np.errstate(all="ignore"):
            end = run_from(problem, start.theta, replace(self.settings, stop_near_limit=False))
        if end is None:
            raise SpikeError("The likelihood is not finite at the fit for the last alpha.")
        return end

    def maximum(self, alpha: float, near: Point, holds_shapes: bool = False) -> Point:
        """The one to which `near` leads. It raises `SpikeError` if there is none."""
        solve = self._with_shapes_held if holds_shapes else self._nearby_maximum
        columns, point = self.in_use(near), near
        joining = self._joining(alpha, near, columns)
        while True:
            columns = np.union1d(columns, joining)
            point = self._point(columns, solve(*self._posed(columns, alpha, point)))
            self._check_saturation(point.run)
            if not (joining := self._joining(alpha, point, columns)).size:
                return point

    def with_best_shapes(self, near: Point) -> Point:
        """The maximum with every shrunk slope held."""
        columns = self.in_use(near)
        posed, start = self._posed(columns, 0.0, near)
        picks = np.eye(posed.size)[np.flatnonzero(self.shrinkage.is_shrunk[columns])]
        held = posed.constrained(picks, picks @ start.theta) if len(picks) else posed
        limiting = held.at(start.problem.family.reached)
        assert limiting is not None
        return self._point(columns, self._nearby_maximum(held, Start(limiting, start.theta)))

    def polished(self, alpha: float, point: Point) -> Point:
        """The maximum, after a look from the family's own starts for the shapes, and with the smoothness renewed."""
        columns = self.in_use(point)
        posed, start = self._posed(columns, alpha, point)
        if (posed.size == columns.size or self.may_saturate) and not posed.is_penalised:
            return point
        try:
            found = searched(posed, self.settings, partial(_explore_widely, start))
            if posed.is_penalised:
                with np.errstate(all="ignore"):
                    inside = just_inside(found.problem, found.theta, posed, Search(posed, self.settings).starts[0])
                found = maximise_smoothly(posed, self.settings, inside, self.nobs)
            elif found.llf < point.run.llf + _BETTER:
                return point
            return self.maximum(alpha, self._point(columns, found))
        except SpikeError:
            return point

    def estimate(self, alpha: float, point: Point) -> tuple[Estimate, float]:
        """The point as an estimate of the whole problem; and the degrees of freedom that the net takes.

        Its root is that of the columns in use, with the ridge as a prior. It serves to count, and not for errors.
        """
        columns = self.in_use(point)
        problem, theta = self._posed(columns, alpha, point)[1][:2]
        run = point.run
        if not np.array_equal(columns, point.columns) or run.problem.net is None:
            with np.errstate(all="ignore"):
                sums = objective_of(problem).evaluate(theta)
            step = run.step._replace(delta=self._moved(point, problem, columns, run.step.delta))
            late_move = self._moved(point, problem, columns, run.late_move)
            run = replace(run, problem=problem, theta=theta, sums=sums, step=step, late_move=late_move)
        own = conclude(run, last_step=False)
        whole = self.whole.with_nodes(problem.effects.nodes).with_smoothing(problem.smoothing)
        limiting = whole.at(problem.family.reached)
        assert limiting is not None
        into = whole.from_raw[:, self._places(columns)] @ problem.to_raw
        coefficients = np.zeros(whole.size)
        coefficients[self._places(columns)] = own.coefficients
        lost = problem.penalty(own.theta) - replace(problem, net=None).penalty(own.theta)
        found = replace(
            own,
            problem=limiting,
            theta=whole.from_raw @ coefficients,
            history=[llf + lost for llf in own.history],
            root=into @ own.root,
            unsettled=np.linalg.qr(into @ _without_slopes(own.unsettled, self.shrinkage.is_shrunk[columns]))[0],
        )
        assert problem.net is not None
        by_ridge = whole.rows.nobs * problem.net.curvatures @ np.sum(own.root[: columns.size] ** 2, axis=1)
        return found.with_coefficients(coefficients), float(self.width - columns.size + by_ridge)

    def _moved(self, point: Point, problem: Problem, columns: Array, move: Array) -> Array:
        """A move in the point's own problem, as one in that of other columns."""
        raw = np.zeros(self.whole.size)
        raw[self._places(point.columns)] = point.run.problem.to_raw @ move
        return problem.from_raw @ raw[self._places(columns)]


def _without_slopes(directions: Array, is_shrunk: Array) -> Array:
    """Those that move no shrunk slope. Collinear columns may share a lasso's effect in any way, to the same end."""
    return directions[:, np.linalg.norm(directions[np.flatnonzero(is_shrunk)], axis=0) < 1e-3]


def _explore_from(start: Start, search: Search) -> None:
    """The search may have scaled its rows' weights, and so have a problem of its own."""
    problem = search.root.at(start.problem.family.reached)
    assert problem is not None
    search.explore([Start(problem, start.theta)])


def _explore_widely(start: Start, search: Search) -> None:
    _explore_from(start, search)
    search.explore([Start(search.root, theta) for theta in search.starts], thorough=True)
