"""The rating table of one fit with a log link, or of the product of several.

Terms of the same variables make one table. With X(v) the mean's design at the values v of a table's variables, and all
others at their base, the table's log relativity is (X(v) - X(base))·β, less those of the tables within it. So an
interaction is 1 wherever one of its variables is at its base, whatever the coding, and the tables multiply to the mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ...exceptions import handful
from ...families.masses import WithMasses
from ...fitting.problems.rows import Block
from ...inference.quantities import Quantity, average_gradients
from ...inputs.designs.groupings import Grouping
from ...inputs.designs.predictors import Columns
from ...inputs.frames.sides import SIDES
from ...inputs.other_rows.chosen_rows import at_covariates
from ...inputs.other_rows.new_rows import NewRows
from ...special.types import Array
from ..effects.reference_grid import term_variables
from ..fitted import Fit
from ..predictions.averages import fitted_sides, row_weights
from .levels import POINTS, Choices, Scale, chosen_base, scale_of, spelt

_MOST_ENTRIES = 60_000_000  # of one table's design


class _Table(NamedTuple):
    term: str
    levels: list[str]
    logs: Array
    variances: Array
    weights: Array


def require_product(fit: Fit) -> None:
    """Raise unless the fit's mean is a product of its terms."""
    family, problem = fit.estimate.problem.family, fit.problem
    masses = [j for j in family.active if family.parameters[j].is_mass]
    if not isinstance(fit.specification.link, links.Log):
        cause = f"this fit's link is {type(fit.specification.link).__name__}. Refit with link='log'"
    elif not family.predicts_mean:
        cause = "this fit's terms multiply a location, which is not its mean"
    elif isinstance(family, WithMasses) and family.is_hurdle:
        cause = "above a hurdle the mean is no multiple of the count law's. Use a zero-inflated or plain model"
    elif not all(map(problem.is_constant, masses)):
        cause = "this fit's chance of a 0 has terms of its own. Rate a Compound of a count and an amount, or a Tweedie"
    else:
        return
    raise ValueError(f"A rating table needs a mean that is a product of terms, but {cause}. Or see marginal_means.")


def _design(columns: Columns, frame: pd.DataFrame) -> tuple[Array, Array]:
    """Rows × columns; and which rows need an aliased column."""
    whole = replace(columns, names=columns.full_names or columns.names, aliases={})
    design = frame[whole.names].to_numpy(float).T if columns.recipe is None else whole.compact_design(frame)
    kept, is_unknown, _ = columns.in_use(design, whole.names)
    return np.asarray(kept).T, is_unknown


@dataclass
class Tariff:
    """The first of `fits` gives the `rows` their exposure."""

    fits: Sequence[Fit]
    rows: NewRows
    choices: Choices

    def _column(self, name: str) -> pd.Series:
        column, complete = self.rows.lookup.column(name, "data"), self.rows.complete
        return (column if complete is None else column[complete]).reset_index(drop=True).rename(name)

    @cached_property
    def _weights(self) -> Array:
        """Each row's exposure, which is 0 if it lacks a variable."""
        fit, rows = self.fits[0], self.rows
        exposures = fitted_sides(fit.dataset, rows, ["exposure"])
        if not exposures and rows.block.offset is not None:
            exposures = [np.exp(rows.block.offset)]
        weights = row_weights(fit.dataset, rows, Quantity(fit.problem, "mean"), None)
        return np.nan_to_num(np.prod([weights, *exposures, *fitted_sides(fit.dataset, rows, ["var_weights"])], axis=0))

    @cached_property
    def _terms(self) -> dict[frozenset[str], tuple[list[str], list[str]]]:
        """For each table, its variables in order and its terms. Variables that two tables share have one too."""
        found: dict[frozenset[str], tuple[list[str], list[str]]] = {}
        for fit in self.fits:
            columns, intercept = fit.dataset.columns[0], fit.problem.bases[0].intercept
            for term, names in term_variables(columns).items():
                is_constant = intercept is not None and columns.terms.get(term) == [intercept]
                if (
                    names
                    and not is_constant
                    and term not in (terms := found.setdefault(frozenset(names), (names, []))[1])
                ):
                    terms.append(term)
        while shared := [(a, a & b) for a, b in combinations(found, 2) if a & b and a & b not in found]:
            names = [name for name in found[shared[0][0]][0] if name in shared[0][1]]
            found[shared[0][1]] = names, [":".join(names)]
        return dict(sorted(found.items(), key=lambda table: len(table[0])))

    def _mean_effects(self, grouping: Grouping) -> list[Columns]:
        return [term.columns for term in grouping.terms if term.predictor == 0]

    @cached_property
    def _scales(self) -> dict[str, Scale]:
        owners: dict[str, Fit] = {}
        for fit in reversed(self.fits):
            of_effects = [x for grouping in fit.dataset.groupings for x in self._mean_effects(grouping)]
            for columns in (fit.dataset.columns[0], *of_effects):
                owners |= {name: fit for names in term_variables(columns).values() for name in names}
        self.choices.check(list(owners))
        scales = {}
        for name, fit in owners.items():
            column = self._column(name)
            is_known = column.notna().to_numpy()
            known = column if is_known.all() else column[is_known].reset_index(drop=True)
            scale = scale_of(fit.dataset, known, self._weights[is_known], self.choices)
            codes = np.full(is_known.size, -1)
            codes[is_known] = scale.codes
            scales[name] = scale._replace(codes=codes)
        return {name: scale._replace(base=self._base(name, scales, owners[name])) for name, scale in scales.items()}

    def _base(self, name: str, scales: dict[str, Scale], fit: Fit) -> int:
        """The user's level; or the formula's own, whose columns are all 0; or the first, or a number's middle one."""
        scale, columns = scales[name], fit.dataset.columns[0]
        if name in self.choices.base:
            return chosen_base(scale, name, self.choices.base[name])
        count = len(scale.labels)
        if not scale.is_number or count <= 2:
            if name not in (x for names in term_variables(columns).values() for x in names) or count > 2_000:
                return 0
            design = _design(columns, _frame(scales, {name: np.arange(count)}, 1))[0]
            return int(np.argmin(design[:, np.ptp(design, axis=0) > 0].any(axis=1)))
        running = np.cumsum(np.bincount(scale.codes + 1, self._weights, count + 1)[1:])
        return int(np.searchsorted(running, running[-1] / 2))

    @property
    def _points(self) -> int:
        return POINTS if self.choices.bands else 1

    def _cells(self, names: Sequence[str]) -> dict[str, Array]:
        """The level of each variable in each of their combinations."""
        sizes = [len(self._scales[name].labels) for name in names]
        if math.prod(sizes) * self._points * max(fit.problem.bases[0].size for fit in self.fits) > _MOST_ENTRIES:
            raise ValueError(
                f"{handful(names)} have {math.prod(sizes):,} combinations. Choose some with at= or bands=."
            )
        return dict(zip(names, np.indices(sizes).reshape(len(names), -1), strict=True))

    def _averaged(self, columns: Columns, cells: dict[str, Array]) -> tuple[Array, Array]:
        """`_design` in some cells, averaged over the points of any bands."""
        design, is_unknown = _design(columns, _frame(self._scales, cells, self._points))
        if not np.isfinite(design).all():
            raise ValueError(f"Some term has no finite value at the chosen levels of {handful(list(cells))}.")
        return design.reshape(-1, self._points, design.shape[1]).mean(axis=1), is_unknown[:: self._points]

    def _row_cells(self, names: Sequence[str]) -> tuple[Array, int]:
        """Each row's combination of some variables, or -1; and how many there are."""
        sizes, codes = [len(self._scales[name].labels) for name in names], [self._scales[name].codes for name in names]
        if not names:
            return np.zeros(self._weights.size, np.intp), 1
        return np.where(np.min(codes, axis=0) < 0, -1, np.ravel_multi_index(codes, sizes, "clip")), math.prod(sizes)

    def _labels(self, cells: dict[str, Array]) -> list[str]:
        each = [np.array(self._scales[name].labels, object)[levels] for name, levels in cells.items()]
        return list(map(":".join, zip(*each, strict=True)))

    def _fixed_tables(self) -> Iterator[_Table]:
        bases = [self._averaged(fit.dataset.columns[0], {})[0] for fit in self.fits]
        contrasts: list[dict[frozenset[str], Array]] = [{} for _ in self.fits]
        for key, (names, terms) in self._terms.items():
            cells, logs, variances = self._cells(names), np.zeros(1), np.zeros(1)
            for fit, base, done in zip(self.fits, bases, contrasts, strict=True):
                design, is_unknown = self._averaged(fit.dataset.columns[0], cells)
                own = design - base
                for inner in (x for x in done if x < key):
                    inner_names = self._terms[inner][0]
                    sizes = [len(self._scales[name].labels) for name in inner_names]
                    own -= done[inner][np.ravel_multi_index([cells[name] for name in inner_names], sizes)]
                own[np.abs(own) < 1e-13 * np.abs(design).max(axis=0)] = 0.0
                done[key] = own
                logs = logs + own @ fit.estimate.coefficients[fit.problem.slices[0]]
                variances = variances + np.where(is_unknown, np.nan, _variances(fit, own))
            codes, count = self._row_cells(names)
            weights = np.bincount(codes + 1, self._weights, count + 1)[1:]
            yield _Table(" + ".join(terms), self._labels(cells), logs, variances, weights)

    def _base_table(self) -> _Table:
        """The mean for one unit of exposure, with every variable at its base and every random effect at 0."""
        log, variance = 0.0, 0.0
        for fit in self.fits:
            dataset, view, frame = fit.dataset, fit.view("zero"), _frame(self._scales, {}, self._points)
            of_shapes = [
                name for x in dataset.columns[1:] if x.recipe is None for name in x.names if name != "Intercept"
            ]
            frame = frame.assign(**dict.fromkeys([*of_shapes, "Intercept"], 1.0))
            for name in {name for recipe in dataset.recipes for name in recipe.columns} - set(frame.columns):
                frame[name] = self._column(name).dropna().array.take([0] * len(frame))
            sides = {name: SIDES[name].neutral for name in ("offset", "exposure", "trials") if name in dataset.sides}
            rows = at_covariates(dataset, frame, sides | {one.side: 0.0 for one in dataset.offsets})
            block, quantity = fit.rows_at(rows, view), Quantity(view.problem, "mean")
            means = quantity.at(block, fit.estimate.coefficients)
            gradients = average_gradients(view, quantity, block, 1 / means / means.size, np.zeros(means.size, int))
            log, variance = log + np.log(means).mean(), variance + view.standard_errors(gradients)[0] ** 2
        return _Table("base", ["base"], np.array([log]), np.array([variance]), np.array([self._weights.sum()]))

    def _group_table(self, fit: Fit, number: int) -> _Table:
        """Each level's own effect, at each level of any variable that has a random slope."""
        grouping, fitted = fit.dataset.groupings[number], fit.effects
        assert grouping.levels is not None
        columns = self._mean_effects(grouping)
        names = list(dict.fromkeys(name for one in columns for name in one.variables))
        cells = self._cells(names) if names else {}
        designs = [self._averaged(one, cells)[0] for one in columns]
        size, count = len(designs[0]), len(grouping.levels)
        is_own = (fitted.effects.column_groupings == number) & (fitted.effects.column_predictors == 0)
        members, effect_design = (
            np.zeros((len(fit.dataset.groupings), count * size), np.intp),
            np.zeros((is_own.size, count * size)),
        )
        members[number], effect_design[is_own] = np.repeat(np.arange(count), size), np.tile(np.hstack(designs).T, count)
        block = Block(np.zeros(count * size), (), members=members, effect_design=effect_design)
        through_parameters = np.sum(fitted.through_modes(block, {0: 1.0}, fit.errors.root) ** 2, axis=0)

        labels = [":".join(map(spelt, x)) if isinstance(x, tuple) else spelt(x) for x in grouping.levels.tolist()]
        if names:
            labels = [f"{level}:{cell}" for level in labels for cell in self._labels(cells)]
        frame = pd.DataFrame({name: self._column(name) for name in grouping.label_columns})
        levels, codes = grouping.members(frame, None), self._row_cells(names)[0]
        places = np.where((levels < 0) | (codes < 0), -1, levels * size + codes)
        weights = np.bincount(places + 1, self._weights, count * size + 1)[1:]
        written = " + ".join(dict.fromkeys("1" if x == "Intercept" else x for one in columns for x in one.terms))
        term = grouping.serial_label if grouping.is_serial else f"({written} | {grouping.name})"
        return _Table(
            term, labels, fitted.shifts(block)[0], fitted.row_variances(block, {0: 1.0}) + through_parameters, weights
        )

    def _group_tables(self) -> list[_Table]:
        """Two fits share a table if they have the same term, with the same levels."""
        found: list[_Table] = []
        for fit in self.fits:
            for number in (k for k, x in enumerate(fit.dataset.groupings) if self._mean_effects(x)):
                new = self._group_table(fit, number)
                same = [k for k, old in enumerate(found) if old.term == new.term and set(old.levels) <= set(new.levels)]
                if not same:
                    found.append(new)
                    continue
                old = found[same[0]]
                places = pd.Index(new.levels).get_indexer(old.levels)
                found[same[0]] = old._replace(
                    logs=old.logs + new.logs[places], variances=old.variances + new.variances[places]
                )
        return found

    def frame(self, alpha: float) -> pd.DataFrame:
        critical = max(float(fit.reference.critical_value(alpha)) for fit in self.fits)
        with np.errstate(all="ignore"):
            tables = [self._base_table(), *self._fixed_tables(), *self._group_tables()]
            logs, variances, weights = (np.concatenate([table[k] for table in tables]) for k in (2, 3, 4))
            half = critical * np.sqrt(variances)
            values = {"relativity": np.exp(logs), "lower": np.exp(logs - half), "upper": np.exp(logs + half)}
        terms = [table.term for table in tables for _ in table.levels]
        levels = [level for table in tables for level in table.levels]
        return pd.DataFrame({"term": terms, "level": levels, **values, "weight": weights})


def _frame(scales: dict[str, Scale], cells: dict[str, Array], points: int) -> pd.DataFrame:
    """So many rows for each cell, with every other variable at its base."""
    count = len(next(iter(cells.values()))) if cells else 1
    turns, found = np.tile(np.arange(points), count), {}
    for rank, (name, scale) in enumerate(scales.items()):
        levels = np.repeat(cells.get(name, np.full(count, scale.base)), points)
        found[name] = scale.at(levels, turns * (1 + 3 * rank % (POINTS - 1)))
    return pd.DataFrame(found, pd.RangeIndex(count * points))


def _variances(fit: Fit, contrasts: Array) -> Array:
    """Those of some contrasts of the mean's coefficients, which use few of them."""
    basis, used, mean = fit.problem.bases[0], np.flatnonzero(contrasts.any(axis=0)), fit.problem.slices[0]
    to_raw, estimate = basis.to_raw[used], fit.estimate
    variances = np.sum((contrasts[:, used] @ (to_raw @ fit.errors.root[mean])) ** 2, axis=1)
    if not estimate.unsettled.size:
        return variances
    padded = np.pad(contrasts, ((0, 0), (0, fit.problem.size - basis.size)))
    return np.where(estimate.involves(padded, estimate.unsettled), np.nan, variances)
