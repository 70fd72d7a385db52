"""The effects of a series at times that the fit did not see: later ones, earlier ones, or those in a gap.

No row speaks of such a time, so its effect follows its neighbours by the prior alone. With the new levels n beside the
old ones o, its mode is -Q_nn⁻¹·Q_no·u, and H gains what Q does. They are then levels like any others, and their errors
grow with their distance from the data.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ...special.types import Array
from ...terms.priors import Autoregressive
from ..objectives.sparse_precision import SparsePrecision
from ..problems.effects import Effects
from ..problems.rows import Block
from .fitted_effects import FittedEffects

_STEP = 1e-6  # of an angle's unit


def _levels(prior: Autoregressive, cells: Array) -> Array:
    """The level of each pair of a series and a time, or -1."""
    known = pd.MultiIndex.from_arrays([prior.series.astype(float), prior.times])
    return known.get_indexer(pd.MultiIndex.from_arrays(cells))


def _taken_series(fitted: FittedEffects) -> list[Autoregressive]:
    return [series.prior for series in fitted.effects.series if fitted.is_taken[series.prior.grouping]]


def located(fitted: FittedEffects, block: Block) -> Block:
    """New rows with their levels of each series filled in, which `fitted` is to have."""
    if block.cells is None or not _taken_series(fitted):
        return block
    members = np.array(block.members)
    for prior in _taken_series(fitted):
        members[prior.grouping] = _levels(prior, block.cells[prior.grouping])
    return replace(block, members=members)


def _with_cells(fitted: FittedEffects, cells: Array) -> Effects:
    """The effects with further levels, after their own, for the cells that they lack."""
    priors, levels = list(fitted.effects.priors), list(fitted.effects.levels)
    for prior in _taken_series(fitted):
        own = cells[prior.grouping]
        series, times = np.unique(own[:, _levels(prior, own) < 0], axis=1)
        longer = replace(prior, series=np.r_[prior.series, series], times=np.r_[prior.times, times])
        priors[priors.index(prior)], levels[prior.grouping] = longer, longer.times.size
    return replace(fitted.effects, priors=tuple(priors), levels=tuple(levels))


def _spread(effects: Effects, parameters: Array, old: Array, values: Array) -> Array:
    """Vectors of all the effects, from their values at the `old` places."""
    new = np.delete(np.arange(effects.count), old)
    of_new, result = effects.precision(parameters).as_matrix()[new], np.empty((effects.count, *values.shape[1:]))
    result[old], result[new] = values, -splu(sparse.csc_array(of_new[:, new])).solve(of_new[:, old] @ values)
    return result


def reaching(fitted: FittedEffects, block: Block) -> FittedEffects:
    """The fitted effects, with a level for every time that these rows have."""
    if block.cells is None or (effects := _with_cells(fitted, block.cells)).count == fitted.effects.count:
        return fitted
    before, parameters = fitted.effects, fitted.parameters
    spans = zip(before.spans, effects.spans, strict=True)
    old = np.concatenate([wider.start + np.arange(span.stop - span.start) for span, wider in spans])
    derivative = _spread(effects, parameters, old, fitted.derivative)
    for series in effects.series:
        move = _STEP * np.diag(effects.units)[series.angle]
        up, down = (_spread(effects, parameters + side * move, old, fitted.values) for side in (1, -1))
        derivative[:, series.angle - effects.size] += (up - down) / (2 * _STEP)
    precision = None
    if fitted.precision is not None:
        moved = sparse.csr_array((np.ones(old.size), (old, np.arange(old.size))), (effects.count, old.size))
        of_rows = fitted.precision.as_matrix() - before.precision(parameters).as_matrix()
        matrix = moved @ of_rows @ moved.T + effects.precision(parameters).as_matrix()
        precision = SparsePrecision.of_matrix(effects, sparse.coo_array(matrix))
    values = _spread(effects, parameters, old, fitted.values)
    return replace(fitted, effects=effects, values=values, derivative=derivative, precision=precision)
