"""The pairs of versions of a fit's rows that marginal effects compare."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..exceptions import warn
from ..fitting.design import column as design_column
from ..fitting.rows import Block
from ..inference.quantities import steps
from ..inference.views import View
from ..inputs.dataset import Dataset
from ..special.types import Array, Value
from .fitted import Fit

_JUMP = 0.01

#: A column: the number of its predictor, and its place in that design.
_Place: TypeAlias = tuple[int, int]


def _column(block: Block, place: _Place) -> Array:
    return design_column(block.design(place[0]), place[1])


@dataclass(frozen=True)
class Version:
    """The rows of `block`, with something added to a few columns. No design is copied."""

    view: View
    block: Block
    predictors: list[Value]
    moves: Mapping[_Place, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, view: View, block: Block) -> Version:
        return cls(view, block, view.problem.predictors(block, view.estimate.coefficients))

    def moved(self, moves: Mapping[_Place, Value]) -> Version:
        """The version with these amounts added too."""
        predictors, total, coefficients = list(self.predictors), dict(self.moves), self.view.estimate.coefficients
        for (j, i), move in moves.items():
            predictors[j] = predictors[j] + coefficients[self.view.problem.slices[j]][i] * move
            total[j, i] = total.get((j, i), 0.0) + move
        return replace(self, predictors=predictors, moves=total)

    def held(self, values: Mapping[_Place, float]) -> Version:
        """The version with one value throughout each of some columns."""
        return self.moved({at: x - _column(self.block, at) - self.moves.get(at, 0.0) for at, x in values.items()})

    def gradient(self, slopes: Mapping[int, Array]) -> Array:
        """The gradient of a sum over the rows in the coefficients, from each row's slopes in the predictors."""
        problem, total = self.view.problem, self.view.gradient(self.block, slopes)
        for (j, i), move in self.moves.items():
            if j in slopes:
                total[problem.slices[j].start + i] += np.sum(move * slopes[j])
        return total


class Change(NamedTuple):
    """One effect's two versions of the rows."""

    name: str
    before: Version
    after: Version
    #: How far the covariate moved, and where it stood; the latter is None for a step between whole numbers.
    step: Value
    value: Array | None


class Designs:
    """A model's designs as named columns. Columns of one name in several designs move together."""

    def __init__(self, fit: Fit, view: View) -> None:
        self.fit, self.view, self.columns = fit, view, fit.dataset.columns
        self.block = view.block(fit.specification.block())
        self.places: dict[str, list[_Place]] = {}
        for j, design in enumerate(fit.dataset.designs):  # which lack the log of any var_weights
            for i in range(0 if design is None else len(design)):
                values = _column(self.block, (j, i))
                if np.ptp(values) > 0:
                    name = self.columns[j].names[i]
                    if name in self.places and not np.array_equal(self.read(self.block, name), values):
                        name = fit.specification.predictor_names[j][i]
                    self.places.setdefault(name, []).append((j, i))

    def read(self, block: Block, name: str) -> Array:
        return _column(block, self.places[name][0])

    def written(self, block: Block, values: Mapping[str, Value]) -> Block:
        designs = [None if design is None else np.array(design) for design in block.designs]
        for name, value in values.items():
            for j, i in self.places[name]:
                np.asarray(designs[j])[i] = value
        return replace(block, designs=tuple(designs))

    def base(self, at: str, atexog: Mapping[str | int, float]) -> Block:
        """The rows at which to take effects."""
        block, held = self.block, {}
        if at not in ("overall", "all"):
            weights = block.weighted(1.0)
            typical = {name: _typical(self.read(block, name), weights, at) for name in self.places}
            offset = None if block.offset is None else np.array([_typical(block.offset, weights, at)])
            block = replace(self.written(block.take(slice(1)), typical), offset=offset, weights=None, sampling=None)
            if self.fit.specification.weighting.has_log_count:  # the effect on a single value
                for design in block.designs[1:]:
                    np.asarray(design)[-1] = 0.0
        for key, value in atexog.items():
            name = key if isinstance(key, str) else dict(enumerate(self.columns[0].names)).get(key)
            if name not in self.places:
                raise ValueError(f"atexog has the key {key!r}, but the columns that vary are {list(self.places)}.")
            held[name] = value
        return self.written(block, held) if held else block

    def _reference(self, rows: Version, j: int, term: tuple[int, ...]) -> Version:
        """The rows with every column of a term at 0 if they are the indicators of one factor, or else as they are."""
        design = self.block.designs[j]
        assert design is not None
        if (np.isin(np.arange(len(design)), term).astype(float) @ design).max() > 1:
            return rows
        levels = [places for places in self.places.values() if any(k == j and i in term for k, i in places)]
        return rows.held({place: 0.0 for places in levels for place in places})

    def split_variables(self) -> list[str]:
        """The variables that enter several columns, other than as the indicators of one factor."""
        names = {place: name for name, places in self.places.items() for place in places}
        uses: dict[str, set[frozenset[str]]] = {}  # the sets of columns that each variable makes
        for j, columns in enumerate(self.columns):
            if (recipe := columns.recipe) is None:
                continue
            for term, codes in recipe.engine.terms(recipe.formula).items():
                made = [names[j, i] for i in columns.terms.get(term, []) if (j, i) in names]
                is_factor = len(codes) == 1 and codes[0] in recipe.levels
                groups = {frozenset(made)} if is_factor and made else {frozenset([name]) for name in made}
                for variable in (name for code in codes for name in recipe.expressions[code].columns):
                    uses.setdefault(variable, set()).update(groups)
        return [variable for variable, groups in uses.items() if len(groups) > 1]

    def changes(self, block: Block, dummy: bool, count: bool) -> Iterator[Change]:
        sizes, estimate = steps(self.fit.estimate), self.fit.estimate
        rows = Version.of(self.view, block)
        reference = lru_cache(1)(partial(self._reference, rows))
        for name, places in self.places.items():
            seen = self.read(self.block, name)
            binary = np.all((seen == 0) | (seen == 1))
            if dummy and binary:
                j, i = places[0]
                term = next(tuple(term) for term in self.columns[j].terms.values() if i in term)
                before, after = (reference(j, term).held(dict.fromkeys(places, value)) for value in (0.0, 1.0))
                yield Change(name, before, after, 1.0, None)
                continue
            whole = count and not binary and np.all(seen == np.round(seen))
            pull = max(abs(estimate.coefficients[estimate.problem.slices[j]][i]) / sizes[j] for j, i in places)
            step = 1.0 if whole else 1 / max(pull, 1 / seen.std())
            before, after = (rows.moved(dict.fromkeys(places, move)) for move in (-step, step))
            yield Change(name, before, after, 2 * step, None if whole else self.read(block, name))


def _typical(values: Array, weights: Array, at: str) -> float:
    if at == "median":  # the average of the lower and the upper one
        lower, upper = (np.quantile(side * values, 0.5, weights=weights, method="inverted_cdf") for side in (1, -1))
        return float(lower - upper) / 2
    return float(np.average(values, weights=weights)) if at == "mean" else 0.0


def _own_columns(dataset: Dataset, name: str) -> list[_Place] | None:
    """The columns that hold a variable or code its levels; None if anything else is made from it."""
    offset = None if dataset.offset is None else dataset.offset.recipe
    if (
        (offset is not None and name in offset.columns)
        or name in dataset.indirect_variables
        or dataset.sides_from(name)
    ):
        return None
    places = []
    for j, (design, columns) in enumerate(zip(dataset.designs, dataset.columns, strict=True)):
        if (recipe := columns.recipe) is None:
            places += [(j, i) for i, other in enumerate(columns.names) if other == name and design is not None]
            continue
        for term, codes in recipe.engine.terms(recipe.formula).items():
            expressions = [recipe.expressions[code] for code in codes]
            if any(name in expression.columns for expression in expressions):
                if columns.aliases or term not in columns.terms or [x.column for x in expressions] != [name]:
                    return None
                places += [(j, i) for i in columns.terms[term]]
    return places


def variable_changes(fit: Fit, view: View) -> Iterator[Change]:
    """A change in each variable of the data, through every term that is made from it."""
    rows = Version.of(view, view.block(fit.specification.block()))
    for name, column in fit.dataset.covariates().items():
        places = _own_columns(fit.dataset, name)
        if fit.dataset.is_factor(name):
            yield from _level_changes(fit, rows, column, places)
            continue
        values = column.to_numpy(dtype=float)
        # Small beside each value too, for the sake of logs; and inside the range, which splines cannot leave.
        step = 1e-5 * np.minimum(values.std(), np.abs(values) if values.min() > 0 else np.inf)
        low, high = np.maximum(values - step, values.min()), np.minimum(values + step, values.max())
        if places is None:
            yield _rebuilt_change(fit, view, name, values, step, low, high)
        else:
            before, after = (rows.moved(dict.fromkeys(places, end - values)) for end in (low, high))
            yield Change(name, before, after, high - low, values)


def _rebuilt(fit: Fit, view: View, block: Block) -> Version:
    return Version.of(view, view.block(fit.specification.weighting.block(block)))


def _level_changes(fit: Fit, rows: Version, column: pd.Series, places: list[_Place] | None) -> Iterator[Change]:
    """From a factor's first level to each other one."""

    def at(row: int, level: object) -> Version:
        if places is None:
            return _rebuilt(fit, rows.view, fit.dataset.block_with(column.name, level))
        return rows.held({place: _column(rows.block, place)[row] for place in places})

    first, *others = column.reset_index(drop=True).drop_duplicates().sort_values().items()
    before = at(*first) if others else rows
    for row, level in others:
        yield Change(f"{column.name}[{level} - {first[1]}]", before, at(row, level), 1.0, None)


def _rebuilt_change(fit: Fit, view: View, name: str, values: Array, step: Value, low: Array, high: Array) -> Change:
    """A numeric variable, moved from `low` to `high`; but not across a step, such as the edge of a bin."""
    dataset = fit.dataset
    before, after = dataset.block_with(name, low), dataset.block_with(name, high)
    down, up = _jumps(dataset, before), _jumps(dataset, after)
    if down.any() or up.any():
        low, high = np.where(down, values, low), np.where(up, values, high)
        # A row with no room on either side takes the slope just beside it.
        beside = np.where(values + 2 * step <= values.max(), values + step, values - 2 * step)
        low, high = np.where(high > low, low, beside), np.where(high > low, high, beside + step)
        before, after = dataset.block_with(name, low), dataset.block_with(name, high)
    if down.any() or up.any() or any(recipe.bins(name) for recipe in dataset.recipes):
        warn(
            f"{name!r} enters through bins or a threshold. Its effect is the slope between those steps, and leaves "
            "the steps out. For their effects, make the bins a column of the data, or use by='column' with dummy=True.",
            SpecificationWarning,
        )
    return Change(name, _rebuilt(fit, view, before), _rebuilt(fit, view, after), high - low, values)


def _jumps(dataset: Dataset, moved: Block) -> Array:
    """The rows on which a tiny move has changed some column of a design by a good share of its range."""
    rows = np.zeros(dataset.y.size, dtype=bool)
    for design, other in zip(dataset.designs, moved.designs, strict=True):
        if design is not None and other is not None:
            probe = np.random.default_rng(0).random(rows.size)  # a column that has changed has another product with it
            for i in np.flatnonzero(design @ probe != other @ probe).tolist():
                old, new = design_column(design, i), design_column(other, i)
                rows |= ~(np.abs(new - old) <= _JUMP * np.ptp(old) + 1e-12 * np.abs(old))
    return rows
