"""The pairs of versions of a fit's rows that marginal effects compare."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...fitting.estimates.slopes import steps
from ...fitting.problems.rows import Block
from ...inference.views import View
from ...inputs.other_rows.chosen_rows import DesignColumn, typical_row, with_columns
from ...linalg.design import column as design_column
from ...special.types import Array, Value
from ..fitted import Fit
from ..weighted import weighted_median


def column_of(block: Block, index: DesignColumn) -> Array:
    return design_column(block.design(index[0]), index[1])


@dataclass(frozen=True)
class Version:
    """The rows of `block`, with something added to a few columns. No design is copied."""

    view: View
    block: Block
    predictors: list[Value]
    moves: Mapping[DesignColumn, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, view: View, block: Block) -> Version:
        return cls(view, block, view.problem.predictors(block, view.estimate.coefficients))

    def moved(self, moves: Mapping[DesignColumn, Value]) -> Version:
        """The version with these amounts added too."""
        predictors = list(self.predictors)
        total = dict(self.moves)
        coefficients = self.view.estimate.coefficients
        for (j, i), move in moves.items():
            predictors[j] = predictors[j] + coefficients[self.view.problem.slices[j]][i] * move
            total[j, i] = total.get((j, i), 0.0) + move
        return replace(self, predictors=predictors, moves=total)

    def held(self, values: Mapping[DesignColumn, float]) -> Version:
        """The version with one value throughout each of some columns."""
        return self.moved({at: x - column_of(self.block, at) - self.moves.get(at, 0.0) for at, x in values.items()})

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
        self.block = fit.rows_at(None, view)
        self.columns_of: dict[str, list[DesignColumn]] = {}
        for j, design in enumerate(fit.dataset.designs):
            for i in range(0 if design is None else len(design)):
                values = column_of(self.block, (j, i))
                if np.ptp(values) > 0:
                    name = self.columns[j].names[i]
                    if name in self.columns_of and not np.array_equal(self.read(self.block, name), values):
                        name = fit.specification.predictor_names[j][i]
                    self.columns_of.setdefault(name, []).append((j, i))

    def read(self, block: Block, name: str) -> Array:
        return column_of(block, self.columns_of[name][0])

    def _by_input(self, values: Mapping[str, Value]) -> dict[DesignColumn, Value]:
        return {index: value for name, value in values.items() for index in self.columns_of[name]}

    def base(self, at: str, atexog: Mapping[str | int, Value]) -> Block:
        """The rows at which to take effects."""
        held = {}
        for key, value in atexog.items():
            name = key if isinstance(key, str) else dict(enumerate(self.columns[0].names)).get(key)
            if name not in self.columns_of:
                raise ValueError(
                    f"atexog has the key {key!r}, but the columns that vary are {list(self.columns_of)}. "
                    'To hold a variable of the data, pass by="variable".'
                )
            held[name] = value
        if at in ("overall", "all"):
            rows = with_columns(self.fit.dataset, self._by_input(held)) if held else None
        else:
            typical = partial(_typical, weights=self.block.trial_weights, at=at)
            values = {name: typical(self.read(self.block, name)) for name in self.columns_of}
            rows = typical_row(self.fit.dataset, self._by_input(values | held), typical)
        return self.fit.rows_at(rows, self.view)

    def _reference(self, rows: Version, j: int, term: tuple[int, ...]) -> Version:
        """The rows with every column of a term at 0 if they are the indicators of one factor, or else as they are."""
        design = self.block.designs[j]
        assert design is not None
        if (np.isin(np.arange(len(design)), term).astype(float) @ design).max() > 1:
            return rows
        levels = [indices for indices in self.columns_of.values() if any(k == j and i in term for k, i in indices)]
        return rows.held({index: 0.0 for indices in levels for index in indices})

    def split_variables(self) -> list[str]:
        """The variables that enter several columns, other than as the indicators of one factor."""
        names = {index: name for name, indices in self.columns_of.items() for index in indices}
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
        """One for each column that varies: from 0 to 1 for a dummy, by ±1 for a count, or else by ± a small step."""
        sizes, estimate = steps(self.fit.estimate), self.fit.estimate
        rows = Version.of(self.view, block)
        reference = lru_cache(1)(partial(self._reference, rows))
        for name, indices in self.columns_of.items():
            seen = self.read(self.block, name)
            binary = np.all((seen == 0) | (seen == 1))
            if dummy and binary:
                j, i = indices[0]
                term = next(tuple(term) for term in self.columns[j].terms.values() if i in term)
                before, after = (reference(j, term).held(dict.fromkeys(indices, value)) for value in (0.0, 1.0))
                yield Change(name, before, after, 1.0, None)
                continue
            whole = count and not binary and np.all(seen == np.round(seen))
            pull = max(abs(estimate.coefficients[estimate.problem.slices[j]][i]) / sizes[j] for j, i in indices)
            step = 1.0 if whole else 1 / max(pull, 1 / seen.std())
            before, after = (rows.moved(dict.fromkeys(indices, move)) for move in (-step, step))
            yield Change(name, before, after, 2 * step, None if whole else self.read(block, name))


def _typical(values: Array, weights: Array, at: str) -> float:
    if at == "median":
        return weighted_median(values, weights)
    return float(np.average(values, weights=weights)) if at == "mean" else 0.0
