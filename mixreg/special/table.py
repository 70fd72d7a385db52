"""Piecewise cubic tables of several smooth functions of one variable, which check their own error."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .types import Array

_ORDER = 4
_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))

#: A panel is a run of this many pieces, whose values can come from one Chebyshev series.
PANEL = 64
#: The terms of that series, and so the values of the function that a panel costs.
PANEL_COST = 18
_SERIES_SHARE = 0.1  # of a table's tolerance, which the series may use up
_MOST_ROUGH = 24  # panels to evaluate point by point, where the series does not converge
_TIP = 1e-8  # of a range about 0, within which a table is even in x and not in its log
_PANELS_ABOUT_ZERO, _MANY_ABOUT_ZERO = 64, 300  # the second is of points


def _points(pieces: int) -> Array:
    """Where a run of pieces needs values, in pieces from its start: the nodes, then the ends."""
    return np.concatenate([(np.arange(pieces) + _NODES[:, None]).ravel(), np.arange(pieces + 1)])


_PANEL_POINTS = _points(PANEL) / PANEL
_SERIES_NODES = 0.5 + 0.5 * chebyshev.chebpts2(PANEL_COST)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _SERIES_NODES - 1, PANEL_COST - 1)).T
_FROM_SERIES = chebyshev.chebvander(2 * _PANEL_POINTS - 1, PANEL_COST - 1).T


def _by_series(
    function: Callable[[Array, Array], Array], panels: int, units: Array, tolerance: float
) -> Iterator[Array]:
    """Each output's values, panels × points, for a `function` of the panel's number and the share of the way across."""

    def across(chosen: Array, shares: Array) -> Array:
        values = function(np.repeat(chosen, shares.size), np.tile(shares, chosen.size))
        return values.reshape(-1, chosen.size, shares.size)

    known = across(np.arange(panels), _SERIES_NODES)
    series = known @ _TO_SERIES
    allowed = _SERIES_SHARE * tolerance * np.maximum(units[:, None], np.abs(known).min(axis=2))
    rough = np.flatnonzero(~(np.abs(series[..., -2:]).sum(axis=2) <= allowed).all(axis=0))
    direct = across(rough, _PANEL_POINTS) if 0 < rough.size <= _MOST_ROUGH else np.full((len(series), 1, 1), np.nan)
    for terms, patch in zip(series, direct, strict=True):
        values = (terms[:, None] @ _FROM_SERIES)[:, 0]  # a panel at a time, which does not wake BLAS's threads
        values[rough] = patch
        yield values


class _Pieces:
    """Cubics on pieces of equal width, in runs. A last piece takes the points that fall outside.

    Each piece interpolates at Chebyshev nodes, so its error peaks at its ends, where it is measured. A piece that is
    off by more than `tolerance` times the larger of the output's size and its unit is bad, and holds zeros.
    """

    def __init__(self, outputs: Iterable[Array], runs: int, pieces: int, units: Array, tolerance: float) -> None:
        """`outputs` gives each one's values at the `_points` of every run."""
        self.outputs = range(units.size)
        self.coefficients = np.empty((units.size, _ORDER, runs * pieces + 1))
        good = np.ones((runs, pieces), dtype=bool)
        for values, unit, stored in zip(outputs, units, self.coefficients, strict=True):
            inner, ends = values[:, : _ORDER * pieces].reshape(runs, _ORDER, pieces), values[:, _ORDER * pieces :]
            powers = stored[:, :-1].reshape(_ORDER, runs, pieces)
            np.matmul(_FIT, inner, out=powers.swapaxes(0, 1))
            allowed = tolerance * np.maximum(unit, np.abs(ends[:, 1:]))
            good &= np.abs(powers[0] - ends[:, :-1]) < allowed
            good &= np.abs(powers.sum(axis=0) - ends[:, 1:]) < allowed
        self.bad = np.append(~good, True)
        self.coefficients[..., np.flatnonzero(self.bad)] = 0.0

    def _locate(self, position: Array, pieces: int, first: Array | None = None) -> tuple[Array, Array]:
        """Each point's piece and the share of the way across it, from its `position` in the pieces after `first`."""
        outside = None
        if not 0 <= position.min(initial=0) <= position.max(initial=0) < pieces:
            outside = np.flatnonzero(~((position >= 0) & (position < pieces)))
            position[outside] = 0.0
        whole = np.floor(position)
        position -= whole
        if first is not None:
            whole += first
        piece = whole.astype(np.intp)
        if outside is not None:
            piece[outside] = self.bad.size - 1
        return piece, position

    def _read(
        self,
        piece: Array,
        position: Array,
        exact: Callable[[Array], Array],
        each: Sequence[int],
        summed: Sequence[int],
        weights: Array | None,
    ) -> tuple[Array, Array]:
        """The outputs `each` at every point, and the weighted sums of the outputs `summed`.

        A sum needs only each piece's power sums, which costs the same for any number of outputs. `exact` gives all
        the outputs at the points, by number, that fall on bad pieces.
        """
        values, term = np.empty((len(each), piece.size)), np.empty(piece.size)
        for value, output in zip(values, each, strict=True):
            highest, *lower = self.coefficients[output, ::-1]
            highest.take(piece, out=value, mode="clip")
            for coefficient in lower:
                value *= position
                value += coefficient.take(piece, out=term, mode="clip")
        totals, moment = np.zeros(len(self.outputs)), weights
        for power in range(_ORDER if summed else 0):
            if power:
                moment = position if moment is None else np.multiply(moment, position, out=term)
            totals += self.coefficients[:, power] @ np.bincount(piece, moment, self.bad.size).astype(float, copy=False)
        sums = totals[list(summed)]
        if (direct := np.flatnonzero(self.bad.take(piece, mode="clip"))).size:
            found = exact(direct)
            values[:, direct] = found[list(each)]
            sums += found[list(summed)].sum(axis=1) if weights is None else found[list(summed)] @ weights[direct]
        return values, sums


class Table(_Pieces):
    """`function`, tabulated on [low, high] and called directly wherever the table is not good enough.

    `function` maps n points to an (m, n) array. Output i may be off by `tolerance` times the larger of its own size
    and ``units[i]``. A short run of pieces that fail gets a `finer` table of its own. With `panels`, of which the
    pieces must make a whole number, the function is called at far fewer points wherever it is analytic.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        low: float,
        high: float,
        pieces: int,
        units: Array,
        tolerance: float = 1e-10,
        finer: bool = True,
        *,
        panels: bool = False,
    ) -> None:
        width = max(high - low, 1e-9 * abs(low), 1e-300) / pieces
        if panels:
            span, runs = PANEL * width, pieces // PANEL
            values = _by_series(lambda k, share: function(low + span * (k + share)), runs, units, tolerance)
            super().__init__(values, runs, PANEL, units, tolerance)
        else:
            super().__init__(function(low + width * _points(pieces))[:, None], 1, pieces, units, tolerance)
        self.low, self.scale, self.pieces = low, 1 / width, pieces
        self.function = function
        if not finer:
            return
        rough = low + width * np.flatnonzero(self.bad[:-1])
        if panels and rough.size and rough[0] <= 0 <= rough[-1] + width:
            self.function = _AboutZero(function, rough[0], rough[-1] + width, units, tolerance)
        elif rough.size and np.ptp(rough) < width * pieces / 4:
            self.function = Table(
                function, rough[0], rough[-1] + width, pieces // 2, units, tolerance, False, panels=panels
            )

    def __call__(self, x: Array) -> Array:
        """The (m, n) values at `x`."""
        return self.split(x, self.outputs, (), None)[0]

    def split(self, x: Array, each: Sequence[int], summed: Sequence[int], weights: Array | None) -> tuple[Array, Array]:
        """The outputs `each` at every x, and the weighted sum over x of each output in `summed`."""
        piece, position = self._locate((x - self.low) * self.scale, self.pieces)
        return self._read(piece, position, lambda rows: self.function(x[rows]), each, summed, weights)


class _AboutZero:
    """A function with a cusp or a sharp peak at 0, which is smooth in log |x|. It is tabulated if asked for many."""

    def __init__(
        self, function: Callable[[Array], Array], low: float, high: float, units: Array, tolerance: float
    ) -> None:
        self.function, self.ends, self.units, self.tolerance = function, np.array([low, high]), units, tolerance
        self.tip = _TIP * (high - low)

    def _in_logs(self, t: Array) -> Array:
        return self.function(self.tip * np.sinh(t))

    @cached_property
    def _table(self) -> Table:
        low, high = np.arcsinh(self.ends / self.tip)
        return Table(
            self._in_logs, low, high, _PANELS_ABOUT_ZERO * PANEL, self.units, self.tolerance, False, panels=True
        )

    def __call__(self, x: Array) -> Array:
        if x.size < _MANY_ABOUT_ZERO:
            return self.function(x)
        is_inside = (self.ends[0] <= x) & (x <= self.ends[1])
        values = self._table(np.arcsinh(x * is_inside / self.tip))
        if not is_inside.all():
            values[:, ~is_inside] = self.function(x[~is_inside])
        return values


class Curves(_Pieces):
    """A `Table` of ``function(k, x)`` for each whole number 0 ≤ k < `curves`, on panels of width 1 from `low`.

    At any other k, the function is called directly.
    """

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        curves: int,
        low: float,
        panels: int,
        units: Array,
        tolerance: float,
    ) -> None:
        def by_panel(panel: Array, share: Array) -> Array:
            return function(1.0 * (panel // panels), low + panel % panels + share)

        values = _by_series(by_panel, curves * panels, units, tolerance)
        super().__init__(values, curves * panels, PANEL, units, tolerance)
        self.function, self.curves, self.low, self.pieces = function, curves, low, panels * PANEL

    def split(
        self, k: Array, x: Array, each: Sequence[int], summed: Sequence[int], weights: Array | None
    ) -> tuple[Array, Array]:
        """`Table.split`, at each pair of k and x."""
        curve, position = np.floor(np.clip(k, 0, self.curves - 1)), (x - self.low) * PANEL
        position[curve != k] = -1.0
        piece, position = self._locate(position, self.pieces, curve * self.pieces)
        return self._read(piece, position, lambda rows: self.function(k[rows], x[rows]), each, summed, weights)
