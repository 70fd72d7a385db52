"""Checks that a model can be fitted, with errors that name the cause and the way out."""

from collections import Counter
from collections.abc import Container, Mapping
from functools import partial

import numpy as np
import pandas as pd

from ...families.base import Family
from ...families.masses import WithMasses
from ...families.responses import POSITIVE, Fault
from ...fitting.problems.problem import Problem
from ...fitting.problems.rows import Block, Rows
from ...fitting.sweeps.least_squares import fits_exactly
from ...linalg.design import doubtful_columns
from ...special.types import Array
from ..frames.columns import count_of_rows, some_rows
from ..frames.sides import LOWER, UPPER, side_named
from .dataset import Dataset

_LARGEST, _LARGEST_WITH_SMOOTHS = 1e152, 1e140  # a penalty's weight is a large multiple of the inverse square


class SingleTrialsError(ValueError):
    """A model has more than a mean, but no row has more than one trial."""


def _response_faults(block: Block, family: Family) -> list[Fault]:
    """The ways of lying outside the family's support."""
    response, y = family.response, block.y
    faults = response.faults(y, *block.known(family))
    for key, value in response.masses.items():
        if key not in family.index and not response.has_zeros:
            advice = f'Give {value} a probability of its own with submodels={{"{key}": "~ 1"}}, or drop those rows.'
            if response == POSITIVE:
                advice += " For one mean of the zeros and the amounts together, use TweedieModel."
            faults.append(Fault(y == value, f"exactly {value}", advice))
    return faults


def check_values(dataset: Dataset, family: Family) -> None:
    """Raise if the response, a covariate or a side array holds an impossible value."""
    labels = dataset.selection.labels
    check_sides(dataset.sides, labels)
    for rows, what, advice in _response_faults(dataset.block(), family):
        if rows.any():
            raise ValueError(
                f"The response {dataset.response!r} must be {family.response.requirement}, but it is {what} on "
                f"{some_rows(rows, labels)}. {advice}"
            )
    if LOWER in dataset.sides or UPPER in dataset.sides:
        _check_truncation(dataset)
    for design, columns in zip(dataset.designs, dataset.columns, strict=True):
        for j, values in doubtful_columns(design):
            if (rows := np.isinf(values)).any():
                raise ValueError(
                    f"Column {columns.names[j]!r} is infinite on {some_rows(rows, labels)}. Correct or drop those rows."
                )


def _check_truncation(dataset: Dataset) -> None:
    y, censoring = dataset.y, dataset.sides.get("censoring", 0)
    lower = np.broadcast_to(dataset.sides.get(LOWER, -np.inf), y.shape)
    upper = np.broadcast_to(dataset.sides.get(UPPER, np.inf), y.shape)
    no_room = ((censoring > 0) & (y == upper)) | ((censoring < 0) & (y == lower))
    faults = {
        "truncation's lower bound must be below its upper bound, but is not": lower >= upper,
        f"The response {dataset.response!r} lies outside the truncation bounds": (y < lower) | (y > upper),
        "A response is censored at the truncation bound on the same side, which leaves it no room,": no_room,
    }
    for fault, rows in faults.items():
        if rows.any():
            where = some_rows(rows, dataset.selection.labels)
            raise ValueError(f"{fault} on {where}. Correct the bounds or drop those rows.")


def check_sides(sides: Mapping[str, Array], labels: pd.Index) -> None:
    """Raise if a side array is out of range."""
    for name, values in sides.items():
        rule = side_named(name).rule
        if rule is not None and (rows := rule.is_broken(values)).any():
            raise ValueError(f"{name} must be {rule.text}, but is not on {some_rows(rows, labels)}.")


def check_trials(family: Family, rows: Rows) -> None:
    """Raise if responses of 0 or 1 are to show more than their mean, which is all of their law."""
    if rows.sample.trials is None or not family.shape_names or np.any(rows.sample.trials > 1):
        return
    if not any(rows.map(lambda block: np.any(np.asarray(block.trials) > 1))):
        raise SingleTrialsError(
            f"Every row is one trial, whose mean is all of its law, so the data say nothing of "
            f"{' or '.join(map(repr, family.shape_names))}. Pass mixing='none' and no submodels; or sum the rows that "
            "belong together, and pass their trials=. For groups, add a random effect such as (1 | group)."
        )


def check_names(family: Family, names: list[list[str]], has_other_terms: Container[int]) -> None:
    """Raise unless every coefficient has a name of its own, and every submodel a column, offset or effect."""
    everything = [name for group in names for name in group]
    if repeated := sorted(name for name, count in Counter(everything).items() if count > 1):
        raise ValueError(f"Several parameters would be named {repeated}. Rename or drop the repeated columns.")
    for j, parameter in enumerate(family.parameters[1:], start=1):
        if not names[j] and j not in has_other_terms:
            raise ValueError(f"The submodel for {parameter.name!r} has no columns. Use '~ 1' for a constant.")


class UnsettledError(ValueError):
    """The rows do not settle the mean's coefficients, though a penalty might."""


class TooFewRowsError(UnsettledError):
    """And that is for want of rows."""


def check_count(family: Family, rows: Rows, names: list[list[str]]) -> None:
    """Raise unless there are rows enough for these coefficients."""
    parameters = sum(map(len, names))
    if max(rows.nobs, rows.count) < parameters or rows.count < max(map(len, names)):
        kernel = ", or mixing='none'" * (family.without_mixing is not None)
        raise TooFewRowsError(
            f"Too few rows: {count_of_rows(rows.count)} for {parameters} parameters. Use fewer terms or more "
            f"data{kernel}."
        )


def check_varies(family: Family, rows: Rows, response: str) -> None:
    """Raise unless the responses differ."""
    sample = rows.sample.on_mean_scale(family)
    if rows.sample.trials is not None and 0 < sample[0] < 1:  # its trials differ among themselves
        return
    if np.ptp(sample) == 0 and not any(rows.map(lambda block: np.any(block.on_mean_scale(family) != sample[0]))):
        raise ValueError(f"The response {response!r} is constant ({sample[0]:g}), so it has no spread to model.")


def check_unit(family: Family, rows: Rows, dataset: Dataset) -> None:
    """Raise if a response that is modelled in its own unit has squares that a float cannot hold."""
    if not family.parameters[0].has_unit:
        return
    size = np.abs(rows.sample.y).max()
    largest = _LARGEST_WITH_SMOOTHS if any(columns.smooths for columns in dataset.columns) else _LARGEST
    if size > largest or 0 < size < 1 / largest:
        raise ValueError(
            f"The response {dataset.response!r} is on a scale of {size:.0e}, whose square is at the end of what a "
            f"float holds. Change its unit, so that its size lies between {1 / largest:.0e} and {largest:.0e}."
        )


def check_spread(problem: Problem, response: str, is_penalised: bool = False) -> None:
    """Raise unless the responses that are seen exactly, and are not point masses, have some spread to model."""
    family, rows = problem.family, problem.rows
    may_hide_mass = family.response.has_zeros and isinstance(family, WithMasses) and rows.sample.lower is not None
    if may_hide_mass and all(rows.map(lambda block: np.all(np.asarray(block.lower) > 0))):
        raise ValueError("Truncation hides every 0, so the data say nothing of a mass there. Drop that submodel.")
    if rows.sample.censoring is not None or isinstance(family, WithMasses):
        rows = rows.transformed(partial(_ordinary, family))
        count = sum(rows.map(lambda block: block.y.size))
        if count <= (1 if is_penalised else max(problem.bases[0].size, 1)):
            raise TooFewRowsError(
                f"Too few rows: only {count:,} values of {response!r} are neither censored nor at a point mass. Use "
                "fewer terms or more data."
            )
    if (
        not is_penalised
        and problem.rows.sample.censoring is None
        and rows.sample.y.size
        and fits_exactly(problem, rows)
    ):
        raise UnsettledError(
            f"The covariates fit the response {response!r} exactly, so it has no spread to model. Use fewer terms or "
            "more rows."
        )


def _ordinary(family: Family, block: Block) -> Block:
    return block.take(block.is_ordinary(family))
