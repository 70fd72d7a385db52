"""Draws as ArviZ holds them: an `InferenceData` before ArviZ 1, and an xarray `DataTree` since."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..special.types import Array

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import Dataset, DataTree

ArvizData: TypeAlias = "DataTree | InferenceData"

_SAMPLE = "chain", "draw"
_MOST_CELLS = 500_000_000  # draws × observations, which is 4 GB
_CELLS_AT_ONCE = 1_000_000
_WAY_OUT = "pass log_likelihood=False to export the rest."


class GroupEffects(NamedTuple):
    """One random effect."""

    name: str
    levels: pd.Index
    #: Chains × draws × levels.
    draws: Array


class Observed(NamedTuple):
    """The rows of a fit."""

    name: str
    y: Array
    labels: pd.Index
    frequencies: Array
    #: The log-density of one observation from each row at these places, draws × rows. None leaves it out.
    log_density: Callable[[Array], Array] | None


def export(
    draws: Mapping[str, Array], effects: list[GroupEffects], observed: Observed | None, notes: Mapping[str, str]
) -> ArvizData:
    """The groups "posterior" and, given the rows, "observed_data" and "log_likelihood"."""
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError(
            'to_arviz needs ArviZ. Install the extra mixreg[arviz], with pip install ".[arviz]" in a clone.'
        ) from error
    chains, count = next(iter(draws.values())).shape
    sample = {"chain": np.arange(chains), "draw": np.arange(count)}
    groups = {"posterior": _posterior_group(draws, effects, sample)}
    if observed is not None:
        groups |= _row_groups(observed, sample)
    groups["posterior"].attrs.update(notes, inference_library="mixreg")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _free_name(name: str, taken: set[str]) -> str:
    """A name that xarray and netCDF accept, which is then added to `taken`. To them a slash divides a path."""
    name = name.replace("/", "÷")
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _plain(labels: pd.Index) -> Array:
    """Labels that a netCDF file can hold: numbers and plain dates as they are, and anything else as text."""
    values = np.array(pd.Index(labels.tolist(), tupleize_cols=False))
    return values if values.dtype.kind in "iufM" else np.array([str(label) for label in labels])


def _posterior_group(draws: Mapping[str, Array], effects: list[GroupEffects], sample: dict[str, Array]) -> Dataset:
    from xarray import Dataset

    taken = {*_SAMPLE, "sample"}  # ArviZ stacks chains and draws as "sample"
    group = Dataset({_free_name(name, taken): (_SAMPLE, values) for name, values in draws.items()}, sample)
    for effect in effects:
        level = _free_name(f"{effect.name}_level", taken)
        group.coords[level] = _plain(effect.levels)
        group[_free_name(f"effect_{effect.name}", taken)] = (*_SAMPLE, level), effect.draws.copy()
    return group


def _row_groups(observed: Observed, sample: dict[str, Array]) -> dict[str, Dataset]:
    """The groups that have an entry for each observation, or without a log-likelihood for each row.

    A row of frequency w is w observations. Its log-density times w would make leave-one-out drop all w at once,
    and its log-density alone would count it once. So the row is repeated.
    """
    from xarray import Dataset

    shape = len(sample["chain"]), len(sample["draw"])
    rows = np.arange(observed.y.size)
    if observed.log_density is not None:
        rows = np.repeat(rows, _repeats(observed.frequencies, shape[0] * shape[1]))
    name, labels = _free_name(observed.name, {*_SAMPLE, "sample", "obs"}), _plain(observed.labels)[rows]
    is_unique = pd.Index(labels).is_unique
    obs = {"obs": labels if is_unique else np.arange(rows.size)}
    groups = {"observed_data": Dataset({name: ("obs", observed.y[rows])}, obs)}

    constants = {} if is_unique else {"row": ("obs", labels)}
    if observed.log_density is not None:
        values = _pointwise(observed.log_density, rows, shape[0] * shape[1]).reshape(*shape, rows.size)
        groups["log_likelihood"] = Dataset({name: ((*_SAMPLE, "obs"), values)}, sample | obs)
    elif np.any(observed.frequencies != 1):
        constants["freq_weights"] = "obs", observed.frequencies.copy()
    if constants:
        groups["constant_data"] = Dataset(constants, obs)
    return groups


def _repeats(frequencies: Array, draws: int) -> Array:
    whole = np.round(frequencies)
    if not np.allclose(frequencies, whole, rtol=1e-9, atol=0):
        raise ValueError(
            "Some freq_weights are not whole numbers, so there are no single observations to leave out. Fit with "
            f"whole numbers, or {_WAY_OUT}"
        )
    if (cells := whole.sum() * draws) > _MOST_CELLS:
        raise ValueError(
            f"The log-likelihood of {whole.sum():,.0f} observations at {draws:,} draws would take "
            f"{8e-9 * cells:,.1f} GB. Fit with fewer draws, or {_WAY_OUT}"
        )
    return whole.astype(int)


def _pointwise(log_density: Callable[[Array], Array], rows: Array, draws: int) -> Array:
    """Draws × observations, a few at a time. A repeated row is evaluated once."""
    values, step = np.empty((draws, rows.size)), max(1, _CELLS_AT_ONCE // draws)
    for start in range(0, rows.size, step):
        distinct, places = np.unique(rows[start : start + step], return_inverse=True)
        values[:, start : start + step] = log_density(distinct)[:, places]
    return values
