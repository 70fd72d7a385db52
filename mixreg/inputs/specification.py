"""All that a model is: its family and rows as a problem to maximise, and their description in the user's terms."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod.families import links

from ..exceptions import check_keywords
from ..families.base import Family, Limit, MeanLink
from ..families.masses import WithMasses
from ..fitting.problems.basis import Basis, CollinearError, orthonormal_basis, unidentified_basis
from ..fitting.problems.dask_rows import DaskRows
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows, Rows
from ..fitting.search.shape_starts import start_at_shapes
from ..inference.views import View
from ..linalg.design import some_columns
from ..special.types import Array
from .datasets import checks
from .datasets.dask_input import read_dask, with_predictors
from .datasets.dataset import Dataset
from .datasets.effect_checks import effects_of
from .datasets.links import check_exposure, resolve_link
from .datasets.lookup import Lookup
from .datasets.options import FormulaSource, Options, RowOptions, read_submodels
from .datasets.reading import build_dataset
from .datasets.weights import Weighting, check_averages
from .designs.aliases import collinear_message, without_aliases
from .designs.groupings import parameter_names, terms_of
from .designs.predictors import Columns
from .designs.spanned_lines import without_spanned_lines
from .designs.suspects import warn_of_shared_levels, warn_of_suspect_factors
from .formulas.expressions import TOO_DEEP
from .frames.columns import is_dask
from .frames.types import Matrix, NewData, Vector
from .other_rows.new_rows import NewRows, RowKeywords, new_rows
from .other_rows.observed import Observed, ObservedKeywords, observed_rows

# pandas and the formula engines swap the process's warning filters for a moment, as they convert types. Two threads
# that do so at once can leave the wrong ones in place, so frames are read by one thread at a time.
_READING = threading.RLock()
_WIDE = 10  # rows and columns, from which a model with too few rows waits to see if it is to be penalised


@dataclass(frozen=True)
class Specification:
    """A model, apart from its statsmodels class."""

    problem: Problem
    dataset: Dataset
    #: The mean's link.
    link: links.Link
    weighting: Weighting = field(default_factory=Weighting)
    #: Why it can be fitted only with a penalty, if so. Its mean's basis is then not orthonormal.
    needs_penalty: str | None = None

    @cached_property
    def columns(self) -> list[Columns]:
        """The description of each predictor's design."""
        return self.weighting.columns(self.dataset)

    @cached_property
    def predictor_names(self) -> list[list[str]]:
        """The names of each predictor's coefficients."""
        return _names(self.problem.family, self.columns)

    @cached_property
    def names(self) -> list[str]:
        """The names of all the coefficients."""
        of_effects = parameter_names(self.dataset.groupings, self.problem.effects)
        return [name for group in self.predictor_names for name in group] + of_effects

    @property
    def aliased(self) -> list[str]:
        """The names of the coefficients that were dropped as aliased."""
        family, columns = self.problem.family, self.dataset.columns
        return [prefix(family, j) + name for j in range(len(columns)) for name in columns[j].aliases]

    @property
    def has_intercept(self) -> bool:
        """Whether the mean's design can make a constant."""
        return self.problem.bases[0].constant is not None

    @property
    def slopes(self) -> int:
        """How many coefficients the mean has besides an intercept."""
        return self.problem.bases[0].size - self.has_intercept

    @property
    def constant_shapes(self) -> list[int]:
        """The shapes that have no submodel. One that var_weights multiply is that of a single value."""
        problem, dataset = self.problem, self.dataset
        scaled = [
            j for j in self.weighting.powers if dataset.designs[j] is None and j not in problem.effects.predictors
        ]
        return sorted([*problem.constant_shapes, *scaled])

    def require_identified(self) -> None:
        """Raise if only a penalised fit is possible."""
        if self.needs_penalty is not None:
            raise ValueError(f"{self.needs_penalty} As it stands, the model can be fitted only by fit_regularized.")

    def coefficients(self, params: ArrayLike, what: str = "params") -> Array:
        """The user's parameters as a fresh array. A Series may come in any order."""
        if isinstance(params, pd.Series) and set(params.index) == set(self.names):
            params = params[self.names]
        values = np.array(params, dtype=float)
        if values.shape != (len(self.names),):
            raise ValueError(
                f"{what} must have {len(self.names)} values, for {self.names}, but has shape {values.shape}."
            )
        return values

    def start(self, start_params: ArrayLike | None) -> Array | None:
        """The `theta` that the user asks a fit to start from; None for the default starts."""
        if start_params is None:
            return None
        if isinstance(start_params, pd.DataFrame) and "estimate" in start_params:  # a fit's `shapes`
            start_params = start_params["estimate"]
        if isinstance(start_params, dict):
            start_params = pd.Series(start_params)
        if isinstance(start_params, pd.Series) and self._names_shapes(start_params):
            return start_at_shapes(self.problem, start_params.to_dict(), self.names)
        given = self.coefficients(start_params, "start_params")
        return self.problem.from_raw @ given if np.isfinite(given).all() else None

    def _names_shapes(self, values: pd.Series) -> bool:
        shapes = self.problem.family.shape_names
        return any(name in shapes and name not in self.names for name in values.index)

    def point(self, params: ArrayLike) -> tuple[Problem, Array]:
        """The problem that `params` belong to, and their `theta` in it. An infinite shape means a limiting problem."""
        problem, coefficients = self.problem, self.coefficients(params)
        while not np.isfinite(coefficients).all():
            limits = [limit for limit in problem.limit_problems if _lies_at(problem, limit, coefficients)]
            if not limits:
                raise ValueError(
                    "params must be finite, except for a shape at a limit that leaves the other parameters finite. "
                    "For a fit at any other limit, use the result's own llf and predict."
                )
            problem = problem.limit_problems[limits[0]]
            coefficients[~problem.active] = 0.0
        return problem, problem.from_raw @ coefficients

    def block(self, purpose: str = "This") -> Block:
        """The model's own rows, or an error that says that `purpose` needs them in memory."""
        return self.problem.rows.in_memory(purpose)

    def rows_at(self, rows: Dataset | None, view: View | None) -> Block:
        """Rows at chosen values, or the model's own, ready for the laws of a view: weighted, and as it sees them.

        With no view, nothing is done about random effects.
        """
        block = self.block() if rows is None else self.weighting.block(rows.block())
        return block if view is None else view.block(block)

    def rows(
        self,
        exog: NewData | None = None,
        transform: bool = True,
        given: RowKeywords | None = None,
    ) -> NewRows:
        """The rows to predict for, before any view: those of `exog`, or the model's own."""
        given = given or {}
        check_keywords("This method", given, list(RowKeywords.__annotations__))
        self._check_exposure(given)
        if exog is None:
            self.block()  # raises unless the model holds its rows
            if all(value is None for name, value in given.items() if name != "random"):
                lookup = Lookup.of(self.dataset)
                return NewRows(self.rows_at(None, None), None, lookup.index, lookup)
        with _READING:
            rows, complete, lookup = new_rows(self.dataset, self.problem.family, exog, given, transform)
        return NewRows(self.rows_at(rows, None), complete, lookup.index, lookup)

    def observed(self, data: Observed | None, given: ObservedKeywords) -> tuple[Dataset, Block]:
        """Rows with their responses, before any view: those of `data`, or the model's own."""
        check_keywords("This method", given, list(ObservedKeywords.__annotations__))
        if data is None:
            if others := [name for name in given if name != "random"]:
                raise ValueError(f"{others[0]}= describes new rows, so it needs data=.")
            return self.dataset, self.rows_at(None, None)
        self._check_exposure(given)
        with _READING:
            rows = observed_rows(self.dataset, self.problem.family, data, given)
        block = rows.block()
        self.weighting.require_law(block)
        # The sampling weights of these rows are to have a mean of 1 among themselves.
        factor = Weighting.learn(self.problem.family, MemoryRows(block)).sampling_factor
        weighting = replace(self.weighting, sampling_factor=factor)
        return rows, replace(self, weighting=weighting).rows_at(rows, None)

    def exposures(self, rows: Dataset) -> Array:
        """The time for which each row is at risk: its exposure; or without one, exp(offset) under a log link."""
        if "exposure" in rows.sides:
            return rows.sides["exposure"]
        offset = rows.block().offset
        return np.exp(offset) if offset is not None and isinstance(self.link, links.Log) else np.ones(rows.y.size)

    def _check_exposure(self, given: RowKeywords) -> None:
        if given.get("exposure") is not None:
            check_exposure(isinstance(self.link, links.Log))


def prefix(family: Family, predictor: int) -> str:
    """What the names of a predictor's coefficients and terms begin with."""
    return f"{family.parameters[predictor].name}_" if predictor else ""


def _names(family: Family, predictors: Sequence[Columns]) -> list[list[str]]:
    return [[prefix(family, j) + name for name in columns.names] for j, columns in enumerate(predictors)]


def _lies_at(problem: Problem, limit: Limit, coefficients: Array) -> bool:
    """Whether the shape of `limit` is infinite on the limit's side, and leaves the other coefficients finite."""
    j = problem.family.index[limit.shape]
    basis = problem.bases[j]
    towards_limit = limit.side * np.sign(basis.to_raw @ basis.constant)
    is_infinite = np.any(coefficients[problem.slices[j]] * towards_limit == np.inf)
    intercepts = [coefficients[part.start] if part.stop > part.start else 0.0 for part in problem.slices]
    return bool(is_infinite) and not limit.rescales and problem.family.leads_to(limit, intercepts)


def specify(family: Family, endog: Vector | FormulaSource, exog: Matrix | None, options: Options) -> Specification:
    """Read and check a model's inputs."""
    link, other_link = resolve_link(options.get("link"), family.parameters[0])
    if options.get("exposure") is not None:
        check_exposure(other_link is None)
    aliased = options.get("aliased", "raise")
    if aliased not in ("raise", "drop", "keep"):
        raise ValueError(f"aliased must be 'raise' or 'drop', or 'keep' for a penalised fit, not {aliased!r}.")
    submodels = read_submodels(family, options.get("submodels"))
    if masses := tuple(key for key in submodels if key not in family.index):
        family = WithMasses(family, masses)

    dataset, rows = _read(family, endog, exog, RowOptions.read(options, submodels, family.response))
    checks.check_trials(family, rows)
    warn_of_suspect_factors(dataset.recipes)
    check_averages(family, rows.sample)
    others = [one.predictor for one in dataset.offsets] + [
        j for term in terms_of(dataset.groupings) for j in term.predictors
    ]
    checks.check_names(family, _names(family, dataset.columns), others)
    if any(columns.smooths for columns in dataset.columns):
        warn_of_shared_levels(dataset.columns, dataset.groupings)
        dataset, rows = _drop_columns(dataset, rows, without_spanned_lines)
    if aliased == "drop":
        dataset, rows = _drop_columns(dataset, rows, _without_aliases)
    weighting = Weighting.learn(family, rows)
    rows, columns = weighting.rows(rows), weighting.columns(dataset)
    sample = rows.sample
    exact = sample.weighted(1.0 if sample.censoring is None else 1.0 * (sample.censoring == 0))
    family = family.adapted(sample.y, exact, len(columns[0].names), *sample.known(family))
    names, needs_penalty = _names(family, columns), None
    pose = partial(_problem, family, rows, dataset, columns, other_link)
    try:
        checks.check_count(family, rows, names)
        problem = pose(_basis(rows, 0, columns[0], names[0]))
        checks.check_spread(problem, dataset.response)
    except checks.UnsettledError as error:
        is_wide = isinstance(error, checks.TooFewRowsError) and min(rows.count, _plain_width(columns[0])) >= _WIDE
        if not (aliased == "keep" or (is_wide and aliased == "raise")):
            raise ValueError(str(error)) from None
        checks.check_count(family, rows, [["Intercept"], *names[1:]])
        problem, needs_penalty = pose(unidentified_basis(rows, columns[0].priors)), str(error)
        checks.check_spread(problem, dataset.response, is_penalised=True)
    return Specification(problem, dataset, link, weighting, needs_penalty)


def _plain_width(columns: Columns) -> int:
    return len(columns.names) - sum(len(columns.terms[curve.label]) for curve in columns.curves)


def _problem(
    family: Family, rows: Rows, dataset: Dataset, columns: list[Columns], link: MeanLink | None, mean: Basis
) -> Problem:
    checks.check_varies(family, rows, dataset.response)
    checks.check_unit(family, rows, dataset)
    effects, names = effects_of(dataset, rows, family, link), _names(family, columns)
    shapes = [_basis(rows, j, columns[j], names[j]) for j in range(1, len(columns))]
    return Problem(family, rows, (mean, *shapes), link, effects=effects)


def _read(
    family: Family, endog: Vector | FormulaSource, exog: Matrix | None, options: RowOptions
) -> tuple[Dataset, Rows]:
    try:
        if isinstance(endog, FormulaSource) and is_dask(endog.data):
            return read_dask(endog, family, options)
        with _READING:
            dataset = build_dataset(endog, exog, options)
    except RecursionError:
        raise ValueError(f"The formula is nested too deeply. {TOO_DEEP}") from None
    checks.check_values(dataset, family)
    return dataset, MemoryRows(dataset.block())


def _basis(rows: Rows, predictor: int, columns: Columns, names: list[str]) -> Basis:
    try:
        return orthonormal_basis(rows, predictor, columns.priors)
    except CollinearError as error:
        raise (ValueError if predictor else checks.UnsettledError)(collinear_message(error, columns, names)) from None


def _without_aliases(rows: Rows, predictor: int, columns: Columns) -> tuple[Columns, list[int]] | None:
    try:
        orthonormal_basis(rows, predictor, columns.priors)
    except CollinearError as error:
        return without_aliases(columns, error.triangle)
    return None


def _drop_columns(
    dataset: Dataset, rows: Rows, choose: Callable[[Rows, int, Columns], tuple[Columns, list[int]] | None]
) -> tuple[Dataset, Rows]:
    """Of each design, keep the columns that `choose` picks, if it picks any."""
    designs, columns = list(dataset.designs), list(dataset.columns)
    for j, design in enumerate(dataset.designs):
        if (chosen := choose(rows, j, columns[j])) is not None:
            columns[j], kept = chosen
            designs[j] = None if design is None else some_columns(design, kept)
    dataset = replace(dataset, designs=tuple(designs), columns=tuple(columns))
    if isinstance(rows, DaskRows):
        return dataset, with_predictors(rows, dataset.columns)
    return dataset, MemoryRows(dataset.block())
