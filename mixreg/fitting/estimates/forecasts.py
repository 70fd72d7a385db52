"""The effects of a series at times that the fit did not see: later ones, earlier ones, or those in a gap.

No row speaks of such a time, so its effect follows its neighbours by the prior alone. With the new levels n beside the
old ones o, its mode is -Q_nn⁻¹·Q_no·u, and H gains what Q does. They are then levels like any others, and their errors
grow with their distance from the data.

What the old levels leave open, N(0, Q_nn⁻¹), is the series' innovation. To the mean at the effect it is an error. But
it is part of the law of a response at that time, which is therefore averaged over it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ...linalg.selected_inverse import Elimination, SparseFactor
from ...special.types import Array
from ...terms.priors import Autoregressive
from ..objectives.sparse_precision import SparsePrecision
from ..problems.effects import Effects, Shifts
from ..problems.rows import Block
from .fitted_effects import FittedEffects

_STEP = 1e-6  # of an angle's unit
_STIFF = 1e5  # times its precision, which leaves an innovation out of an error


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


def _old_places(before: Effects, effects: Effects) -> Array:
    spans = zip(before.spans, effects.spans, strict=True)
    return np.concatenate([wider.start + np.arange(span.stop - span.start) for span, wider in spans])


class Innovations:
    """Those of the levels that some fitted effects have beyond the ones that there were `before`."""

    def __init__(self, before: Effects, fitted: FittedEffects) -> None:
        self.fitted, effects = fitted, fitted.effects
        self._new = np.delete(np.arange(effects.count), _old_places(before, effects))
        self._factor, self._sds = self._at(fitted.parameters)
        move = _STEP * effects.units * ~effects.is_spread  # of all the angles, since each moves its own series alone
        up, down = (self._at(fitted.parameters + side * move)[1] for side in (1, -1))
        self._slopes = up - down
        for series in effects.series:
            self._slopes[effects.spans[series.prior.grouping]] /= 2 * move[series.angle]

    def _at(self, parameters: Array) -> tuple[SparseFactor, Array]:
        """The factor of Q_nn, and each effect's standard deviation."""
        effects = self.fitted.effects
        precision = effects.precision(parameters).as_matrix()[self._new][:, self._new].sorted_indices()
        factor, sds = SparseFactor(Elimination(precision), precision.data), np.zeros(effects.count)
        precision.data = factor.inverse
        sds[self._new] = np.sqrt(precision.diagonal())
        return factor, sds

    def sds(self, block: Block) -> tuple[Array, Array]:
        """That of u in each column of some `located` rows, and its derivative in the angle: each as columns × rows."""
        assert block.members is not None
        indices = self.fitted.effects.indices(block.members)
        return self._sds[indices], self._slopes[indices]

    def drawn_shifts(self, block: Block, rng: np.random.Generator) -> Shifts:
        """What one future of the series adds to them."""
        effects, u = self.fitted.effects, np.zeros(self._sds.size)
        u[self._new] = self._factor.draw(rng)
        return effects.shifts(block, effects.multiplied(self.fitted.factor, u))


def reaching(fitted: FittedEffects, block: Block, with_innovations: bool = True) -> FittedEffects:
    """The fitted effects, with a level for every time that these rows have. Their errors can leave innovations out."""
    if block.cells is None or (effects := _with_cells(fitted, block.cells)).count == fitted.effects.count:
        return fitted
    return extended(fitted, effects, with_innovations)


def extended(fitted: FittedEffects, effects: Effects, with_innovations: bool = True) -> FittedEffects:
    """The fitted effects among `effects`, which have further levels after their own, of which no row has spoken."""
    before, parameters = fitted.effects, fitted.parameters
    old = _old_places(before, effects)
    derivative = _spread(effects, parameters, old, fitted.derivative)
    for series in effects.series:
        move = _STEP * np.diag(effects.units)[series.angle]
        up, down = (_spread(effects, parameters + side * move, old, fitted.values) for side in (1, -1))
        derivative[:, series.angle - effects.size] += (up - down) / (2 * _STEP)
    precision = None
    if fitted.precision is not None:
        moved = sparse.csr_array((np.ones(old.size), (old, np.arange(old.size))), (effects.count, old.size))
        gained = effects.precision(parameters).as_matrix() - moved @ before.precision(parameters).as_matrix() @ moved.T
        matrix = moved @ fitted.precision.as_matrix() @ moved.T + (1.0 if with_innovations else _STIFF) * gained
        precision = SparsePrecision.of_matrix(effects, sparse.coo_array(matrix))
    values = _spread(effects, parameters, old, fitted.values)
    return replace(fitted, effects=effects, values=values, derivative=derivative, precision=precision)
