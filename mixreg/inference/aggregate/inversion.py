"""The total S of independent rows, from its transform E[exp(-sS)], which is the product of theirs.

A row with claims has the count's generating function at a payment's transform. The inverse Fourier transform at
s = θ + 2πik/W gives the law on a *window* of width W, where the tilt θ damps what wraps round from above. The window
starts where Chernoff's bound shows that nothing lies below. A heavy tail is followed through ever wider windows, none
of which cuts it off: a payment beyond a window takes the total beyond it too.

The transform of a large book dies away within a few hundred k, which are then computed exactly. That of a small one has
atoms and corners, so its payments are put on a lattice that keeps their mean.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft, special

from ...distributions.generating import log_generating
from ...special.types import Array
from .payments import Payments
from .risks import Risks
from .survival import Survival

#: The least tail that a table holds.
DEEPEST = 1e-10
_CLASSES, _POINTS = 256, 2**15
_TILT = 16.0  # θW
_USED = 3 / 8  # of a window, beyond which undoing the tilt would magnify rounding
_WIDER, _NARROWER = 8, 64
_MOST_WINDOWS, _MOST_ZOOMS = 120, 4
_BANDS = 128, 512, 2048  # counts of k
_DEAD = 1e-16
_NOTHING_BELOW = -55.0  # a log-probability
_LEAST_KNOWN = 1e-9  # a payment's transform, which is 1 less a sum and so is lost to rounding when it is small
_COARSE_CELLS, _UNRESOLVED = 200, 1e-3  # the first cells of a window, and the chance in them that calls for a zoom
_FEW_PAYMENTS = 20
_CHUNK = 16  # classes on a lattice at a time
_NOISY = 0.3  # an error beside a far tail, at which the table ends


class _Transform:
    """That of the total, from classes of rows."""

    def __init__(self, classes: Risks, coarseness: int) -> None:
        self.copies, self.is_whole, self.limit = classes.copies, classes.is_whole, classes.cover.limit
        self.points, losses, claims = _POINTS // coarseness, classes.losses, classes.claims
        if classes.is_whole and classes.cover.pays_all and losses.law.trials is None:
            self.payments, claims = Payments.of_one(), losses  # a count is so many payments of 1
        else:
            self.payments = Payments.of(losses, classes.cover, coarseness)
        self.counts = None if claims is None else claims.law

    def _logs(self, u: Array, classes: slice = slice(None)) -> Array:
        """Each class's log transform, from 1 less a payment's: values of s × classes."""
        u = np.broadcast_to(u, (len(u), self.copies[classes].size)).astype(complex)
        logs = special.log1p(-u) if self.counts is None else log_generating(self.counts.take(classes), u)
        return np.maximum(logs.real, -700.0) + 1j * logs.imag

    def log_size(self, s: Array) -> Array:
        """The log of its absolute value."""
        return self._logs(self.payments.transform(s)).real @ self.copies

    @cached_property
    def above_zero(self) -> float:
        """P(S > 0)."""
        return float(-np.expm1(self._logs(self.payments.chances[None]).real @ self.copies)[0])

    def _log_along(self, s: Array, u: Array, classes: slice = slice(None)) -> Array:
        """The log, at values of s that rise from a real one. A fractional power must follow one branch along them."""
        logs, copies = self._logs(u, classes), self.copies[classes]
        if np.any(copies % 1):
            drift = np.outer(s.imag, logs[0].real / s[0].real)
            logs.imag = np.unwrap(logs.imag - drift, axis=0) + drift
        return logs @ copies

    def _log_on_lattice(self, s: Array, step: float) -> Array:
        size, total = 2 * (s.size - 1), np.zeros(s.size, complex)
        damping, scale = np.exp(-s[0].real * step * np.arange(size))[:, None], -special.expm1(-s * step)[:, None]
        for start in range(0, self.copies.size, _CHUNK):
            classes = slice(start, start + _CHUNK)
            u = scale * fft.rfft(self.payments.on_lattice(step, size, classes) * damping, axis=0)
            total += self._log_along(s, u, classes)
        return total

    def first_window(self) -> tuple[float, float]:
        """Its start and width. P(S ≤ x) is at most exp(θx) times the transform, at any real θ."""
        reach = np.log(self.payments.edges[[1, -1]]) + np.array([-5.0, 25.0 + np.log1p(self.copies.sum())])
        sizes = np.exp(np.arange(reach[0], reach[1], 0.25))
        logs = self._logs(np.minimum(self.payments.transform(1 / sizes), 1 - _LEAST_KNOWN)).real @ self.copies
        usual = np.argmax(-np.expm1(logs) < self.above_zero / 2)
        lowest, middle = (np.max((level - logs[: usual + 1]) * sizes[: usual + 1]) for level in (_NOTHING_BELOW, -0.7))
        if lowest > 0.2 * sizes[usual]:
            return lowest, 7 * (middle - lowest)
        return 0.0, 16 * sizes[usual]

    def window(self, start: float, width: float) -> tuple[Array, Array]:
        """Points in the first part of a window about this one, and the tail at each."""
        size, step = self.points, width / self.points
        if self.is_whole:
            size = int(min(2 ** np.ceil(np.log2(max(width, 64))), 2 * _POINTS))
            step = 2 ** np.ceil(np.log2(max(width / size, 1)))
        elif step <= self.limit < np.inf:  # whose multiples are atoms
            step = self.limit / np.floor(self.limit / step)
        first = np.floor(start / step)
        s = (_TILT + 2j * np.pi * np.arange(size // 2 + 1)) / (size * step)
        band = next((count for count in _BANDS if count < size / 4 and self._is_dead(s[:count], first * step)), None)
        s = s[:band]
        logs = self._log_on_lattice(s, step) if band is None else self._log_along(s, self.payments.transform(s))
        places = np.arange(int(_USED * size))
        masses = fft.irfft(np.exp(logs + s * first * step), size)[places] * np.exp(_TILT * places / size)
        tails, x = 1 - np.cumsum(masses), (first + places + 0.5) * step - 0.5 * self.is_whole
        if band is not None or self.is_whole:
            return x, tails
        return self._with_atoms(x, tails, step) if step <= self.limit < np.inf else (x, tails)

    def _is_dead(self, s: Array, start: float) -> bool:
        """Whether nothing is left of the transform among the last of these."""
        probes = s[np.linspace(0.7 * s.size, s.size - 1, 7).astype(int)]
        return bool(np.max(self.log_size(probes)) + s[0].real * start < np.log(_DEAD))

    def _with_atoms(self, x: Array, tails: Array, step: float) -> tuple[Array, Array]:
        """The lattice's mass at each multiple of the limit, less what its neighbours have, lies there exactly."""
        lattice = np.round(x / step - 0.5)
        atoms = np.flatnonzero(lattice[2:-1] % round(self.limit / step) == 0) + 2
        places = np.round((x[atoms] - step / 2) / self.limit) * self.limit
        is_fine = self.limit > 2.5 * step
        before = tails[atoms - 1] - is_fine * (tails[atoms - 2] - tails[atoms - 1]) / 2
        after = np.minimum(tails[atoms] + is_fine * (tails[atoms] - tails[atoms + 1]) / 2, before)
        where = np.repeat(atoms, 2)
        return np.insert(x, where, np.repeat(places, 2)), np.insert(tails, where, np.c_[before, after].ravel())


class IndependentTotal:
    """It is computed twice, the second time with half the classes, cells and points. The difference is its error."""

    def __init__(self, risks: Risks) -> None:
        self.risks, self.classes = risks, risks.in_classes(_CLASSES)
        self._transform = _Transform(self.classes, 1)
        self._rough = _Transform(self.classes.in_classes(max(self.classes.copies.size // 2, _CLASSES // 4)), 2)
        self._pieces: list[Array] = []
        self._start = self._width = 0.0

    @property
    def has_few_payments(self) -> bool:
        return self._transform.above_zero < -np.expm1(-_FEW_PAYMENTS)

    def variance(self) -> float:
        cover, losses = self.risks.cover, self.risks.losses
        whole = losses.law.var() * losses.multipliers**2
        if cover.pays_all or (np.isinf(cover.limit) and not np.isfinite(whole).all()):
            found = self.risks.variance(whole)
        else:
            found = self.classes.variance(self._transform.payments.variances(np.isfinite(cover.limit)))
        return np.inf if np.isnan(found) else found

    def _piece(self, width: float) -> Array:
        """The points, tails and slack of one window."""
        x, tails = self._transform.window(self._start, width)
        rough_x, rough_tails = self._rough.window(self._start, width)
        slack = np.abs(tails - np.interp(x, rough_x, rough_tails))
        is_step = np.r_[False, np.diff(x) == 0] | np.r_[np.diff(x) == 0, False] | (x > rough_x[-1]) | (x < rough_x[0])
        return np.array([x, tails, np.interp(x, x[~is_step], slack[~is_step])])

    def _begin(self) -> None:
        """The first window; and narrower ones, if much of the law lies among its first cells."""
        above_zero = self._transform.above_zero
        self._start, self._width = self._transform.first_window()
        self._pieces, width = [self._piece(self._width)], self._width
        if self.risks.is_whole or self._start:
            return
        for _ in range(_MOST_ZOOMS):
            if above_zero - self._pieces[0][1, _COARSE_CELLS] < _UNRESOLVED * above_zero:
                break
            near = self._piece(width := width / _NARROWER)
            self._pieces[:1] = near, self._pieces[0][:, self._pieces[0][0] > near[0, -1]]
        self._pieces.insert(0, np.array([[0.0], [above_zero], [0.0]]))

    def survival(self, depth: float = DEEPEST) -> Survival:
        """The table down to a tail of `depth`, or as far as rounding allows."""
        if not self._transform.above_zero > 0:
            return Survival.through(np.zeros(1), np.zeros(1), np.zeros(1), self.risks.is_whole)
        if not self._pieces:
            self._begin()
        while not _ends(self._pieces[-1][1], self._pieces[-1][2], depth).any() and len(self._pieces) < _MOST_WINDOWS:
            self._width *= _WIDER
            wider = self._piece(self._width)
            self._pieces.append(wider[:, wider[0] > self._pieces[-1][0, -1]])
        x, tails, slack = np.hstack(self._pieces)
        table = Survival.through(x, tails, slack, self.risks.is_whole)
        if not (ends := np.flatnonzero(_ends(table.tails, table.slack, DEEPEST))).size:
            return table
        table = table.up_to(max(ends[0] + 1, 2))
        if table.tails[-1] < 1e-2 * DEEPEST:  # which only the last atom of a bounded total leaves
            return replace(table, tails=np.r_[table.tails[:-1], 0.0])
        return table


def _ends(tails: Array, slack: Array, depth: float) -> Array:
    return (tails < depth) | ((tails < 1e3 * DEEPEST) & (slack > _NOISY * tails))
