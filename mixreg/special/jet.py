"""Exact first and second derivatives, carried through a formula by the chain rule.

A density is written once. Called with arrays it gives values; called with jets it also gives each
row's score and Hessian in the linear predictors. Nothing here takes a finite difference.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from . import quadrature
from .types import Array, Value

#: The key of a derivative: a variable, or a pair of them.
Key = TypeVar("Key", int, tuple[int, int])

#: The derivative of a variable in itself. It is recognised by identity, which saves multiplying by it.
_ONE = 1.0


# The helpers below repeat a line where a call would do: in a small fit, calls are most of the time.


def add_scaled(total: dict[Key, Value], terms: dict[Key, Value], factor: Value) -> None:
    """Add a multiple of some derivatives to `total`."""
    for key, term in terms.items():
        term = term if factor is _ONE else factor if term is _ONE else term * factor
        total[key] = total[key] + term if key in total else term


def add_outer(hess: dict[tuple[int, int], Value], left: dict[int, Value], right: dict[int, Value]) -> None:
    """Add the upper triangle of the outer product of two gradients."""
    for i, a in left.items():
        for j, b in right.items():
            if 0 <= i <= j:
                term = a if b is _ONE else b if a is _ONE else a * b
                hess[i, j] = hess[i, j] + term if (i, j) in hess else term


def add_cross(hess: dict[tuple[int, int], Value], left: dict[int, Value], right: dict[int, Value]) -> None:
    """Add the upper triangle of the outer product of two gradients, and of its transpose."""
    for i, a in left.items():
        for j, b in right.items():
            if i >= 0 and j >= 0:
                key = (i, j) if i < j else (j, i)
                term = a * (b + b) if i == j else a if b is _ONE else b if a is _ONE else a * b
                hess[key] = hess[key] + term if key in hess else term


def add_quadratic(
    hess: dict[tuple[int, int], Value], grads: Sequence[dict[int, Value]], matrix: Sequence[Sequence[Value]]
) -> None:
    """Add the upper triangle of G'MG, where G has the rows `grads`."""
    for grad, row in zip(grads, matrix, strict=True):
        if grad and max(grad) >= 0:
            mixed: dict[int, Value] = {}
            for other, entry in zip(grads, row, strict=True):
                add_scaled(mixed, other, entry)
            add_outer(hess, grad, mixed)


def scaled(terms: dict[Key, Value], factor: Value) -> dict[Key, Value]:
    """A multiple of some derivatives."""
    result = {}
    for key, term in terms.items():
        result[key] = factor if term is _ONE else term * factor
    return result


def _sum(left: dict[Key, Value], right: dict[Key, Value]) -> dict[Key, Value]:
    result = left.copy()
    for key, term in right.items():
        result[key] = left[key] + term if key in left else term
    return result


def _less(left: dict[Key, Value], right: dict[Key, Value]) -> dict[Key, Value]:
    result = left.copy()
    for key, term in right.items():
        result[key] = left[key] - term if key in left else -term
    return result


class Jet:
    """A value with its gradient ``grad[i]`` and Hessian ``hess[i, j]``, i ≤ j.

    Absent keys are zeros, and what is constant over rows stays a scalar, so only needed work is done.
    """

    __slots__ = ("grad", "hess", "value")
    __array_ufunc__ = None  # makes `array * jet` call __rmul__

    def __init__(self, value: Value, grad: dict[int, Value], hess: dict[tuple[int, int], Value]) -> None:
        self.value = value
        self.grad = grad
        self.hess = hess

    @classmethod
    def variable(cls, value: Value, index: int) -> Jet:
        """Independent variable number `index`. One with a negative number is left out of the Hessian."""
        return cls(value, {index: _ONE}, {})

    def map(self, function: Callable[[Value], Value]) -> Jet:
        """Apply a linear function to the value and to every derivative."""
        return Jet(
            function(self.value),
            {key: function(term) for key, term in self.grad.items()},
            {key: function(term) for key, term in self.hess.items()},
        )

    def chain(self, value: Value, first: Value, second: Value) -> Jet:
        """f(self), given f and its two derivatives at this value."""
        grad, hess = {}, scaled(self.hess, first) if self.hess else {}
        for i, a in self.grad.items():
            grad[i] = first if a is _ONE else a * first
            if i >= 0:
                bent = second if a is _ONE else a * second
                for j, b in self.grad.items():
                    if i <= j:
                        term = bent if b is _ONE else bent * b
                        hess[i, j] = hess[i, j] + term if (i, j) in hess else term
        return Jet(value, grad, hess)

    def __add__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess)
        return Jet(self.value + other.value, _sum(self.grad, other.grad), _sum(self.hess, other.hess))

    __radd__ = __add__

    def __neg__(self) -> Jet:
        return Jet(-self.value, _less({}, self.grad), _less({}, self.hess))

    def __sub__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.grad, self.hess)
        return Jet(self.value - other.value, _less(self.grad, other.grad), _less(self.hess, other.hess))

    def __rsub__(self, other: Value) -> Jet:
        return Jet(other - self.value, _less({}, self.grad), _less({}, self.hess))

    def __mul__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, scaled(self.grad, other), scaled(self.hess, other))
        grad, hess = scaled(self.grad, other.value), scaled(self.hess, other.value)
        add_scaled(grad, other.grad, self.value)
        add_scaled(hess, other.hess, self.value)
        add_cross(hess, self.grad, other.grad)
        return Jet(self.value * other.value, grad, hess)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Value) -> Jet:
        inverse = 1.0 / self.value
        square = inverse * inverse
        if isinstance(other, float):
            return self.chain(other * inverse, -other * square, 2 * other * square * inverse)
        return self.chain(inverse, -square, 2 * square * inverse) * other


def value_of(x: Value) -> Value:
    """The plain value of a jet, or `x` itself."""
    return x.value if isinstance(x, Jet) else x


def is_scalar(x: Value) -> bool:
    """Whether a plain value is one number. This and `any_of` cost a tenth of NumPy's own on a number."""
    return not getattr(x, "ndim", 0)


def any_of(condition: Value) -> bool:
    """Whether a condition holds on any row."""
    return bool(np.count_nonzero(condition) if getattr(condition, "ndim", 0) else condition)


def compose(
    inputs: Sequence[Value], value: Value, first: Sequence[Value], second: Sequence[Sequence[Value]] | None
) -> Jet:
    """f(*inputs), given f with its gradient and its Hessian (None for a linear f)."""
    jets = [(k, x) for k, x in enumerate(inputs) if isinstance(x, Jet)]
    result = Jet(value, {}, {})
    for k, x in jets:
        add_scaled(result.grad, x.grad, first[k])
        add_scaled(result.hess, x.hess, first[k])
    if second is not None:
        add_quadratic(result.hess, [x.grad if isinstance(x, Jet) else {} for x in inputs], second)
    return result


def where(condition: Value, a: Value, b: Value) -> Value:
    """`numpy.where` for jets."""
    if not isinstance(a, Jet) and not isinstance(b, Jet):
        return np.where(condition, a, b)
    a, b = (x if isinstance(x, Jet) else Jet(x, {}, {}) for x in (a, b))

    def choose(left: dict[Key, Value], right: dict[Key, Value]) -> dict[Key, Value]:
        return {key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}

    return Jet(np.where(condition, a.value, b.value), choose(a.grad, b.grad), choose(a.hess, b.hess))


def logaddexp(a: Value, b: Value) -> Value:
    """log(e^a + e^b). A term of -∞ adds nothing, and nor do its derivatives."""
    first = value_of(a) > value_of(b)
    larger, smaller = where(first, a, b), where(first, b, a)
    return larger + where(value_of(smaller) == -np.inf, 0.0, softplus(smaller - larger))


def summed(x: Value, add_up: Callable[[Array], Array]) -> Value:
    """Sums over an array, or over a jet's value and each of its derivatives."""
    return x.map(add_up) if isinstance(x, Jet) else add_up(x)


def joined(parts: Sequence[Value]) -> Value:
    """Arrays end to end; or jets, each of which has the same derivatives, with a value for every row."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if not isinstance(first, Jet):
        return np.concatenate(parts)
    grad = {key: np.concatenate([part.grad[key] for part in parts]) for key in first.grad}
    hess = {key: np.concatenate([part.hess[key] for part in parts]) for key in first.hess}
    return Jet(np.concatenate([part.value for part in parts]), grad, hess)


def taken(x: Value, rows: Array) -> Value:
    """Some rows of an array or a jet; what is constant over the rows stays so."""
    if isinstance(x, Jet):
        return x.map(lambda term: taken(term, rows))
    return x[rows] if np.size(x) > 1 else x


def spread(x: Value, rows: Array, count: int, rest: float = 0.0) -> Value:
    """The inverse of `taken`: `count` rows, of which the others hold the constant `rest`."""
    if isinstance(x, Jet):
        filled = x.map(lambda term: spread(term, rows, count))
        return Jet(spread(x.value, rows, count, rest), filled.grad, filled.hess)
    result = np.full(count, rest)
    result[rows] = x
    return result


def replaced(x: Value, rows: Array, new: Value) -> Value:
    """An array or a jet with a value for every row, in which some rows hold `new` instead."""

    def put(old: Value, values: Value) -> Array:
        result = np.full(np.size(value_of(x)), old, dtype=float)
        result[rows] = values
        return result

    if not isinstance(x, Jet) and not isinstance(new, Jet):
        return put(x, new)
    old, new = (one if isinstance(one, Jet) else Jet(one, {}, {}) for one in (x, new))
    grad = {key: put(old.grad.get(key, 0.0), new.grad.get(key, 0.0)) for key in old.grad | new.grad}
    hess = {key: put(old.hess.get(key, 0.0), new.hess.get(key, 0.0)) for key in old.hess | new.hess}
    return Jet(put(old.value, new.value), grad, hess)


def at_most(x: Value, ceiling: Value) -> Value:
    """min(x, ceiling), for a plain ceiling."""
    above = value_of(x) > ceiling
    return where(above, ceiling, x) if any_of(above) else x


def elementary(
    function: Callable[[Value], Value], derivatives: Callable[[Value, Value], tuple[Value, Value]]
) -> Callable[[Value], Value]:
    """Extend `function` to jets. `derivatives(x, f(x))` gives its first two derivatives."""

    def extended(x: Value) -> Value:
        if not isinstance(x, Jet):
            return function(x)
        value = function(x.value)
        return x.chain(value, *derivatives(x.value, value))

    return extended


def _excess_series(x: Value) -> Value:
    return x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))


def excess_from(x: Value, rise: Value) -> Value:
    """e^x - 1 - x for a plain x, given `rise` = e^x - 1."""
    excess, small = rise - x, abs(x) < 1e-3
    if is_scalar(x):
        return _excess_series(x) if small else excess
    if (count := np.count_nonzero(small)) == 1:  # a number costs a tenth of an array
        excess[small] = _excess_series(x[small][0])
    elif count:
        excess[small] = _excess_series(x[small])
    return excess


def _log_derivatives(x: Value) -> tuple[Value, Value]:
    inverse = 1 / x
    return inverse, -inverse * inverse


def _arcsinh_derivatives(x: Value, _: Value) -> tuple[Value, Value]:
    first = 1 / np.hypot(1, x)
    return first, -x * first * first * first


def _softplus_derivatives(x: Value, _: Value) -> tuple[Value, Value]:
    first = special.expit(x)
    return first, first * special.expit(-x)


def _expit_derivatives(x: Value, f: Value) -> tuple[Value, Value]:
    first = f * special.expit(-x)
    return first, first * (1 - 2 * f)


def _log_cosh(t: Array) -> Array:
    size = np.abs(t)
    return np.where(size < 1, np.log1p(2 * np.sinh(size / 2) ** 2), size + np.log1p(np.exp(-2 * size)) - np.log(2))


def _tanh_derivatives(t: Value, f: Value) -> tuple[Value, Value]:
    first = np.cosh(t) ** -2.0
    return first, -2 * f * first


def _log_ndtr_derivatives(x: Value, _: Value) -> tuple[Value, Value]:
    first = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    return first, np.where(x < -1e4, -1.0, -first * (first + x))


exp = elementary(np.exp, lambda x, f: (f, f))
log = elementary(np.log, lambda x, f: _log_derivatives(x))
log1p = elementary(np.log1p, lambda x, f: _log_derivatives(1 + x))
expit = elementary(special.expit, _expit_derivatives)
sqrt = elementary(np.sqrt, lambda x, f: (0.5 / f, -0.25 / (f * x)))
square = elementary(np.square, lambda x, f: (2 * x, 2.0))
arcsinh = elementary(np.arcsinh, _arcsinh_derivatives)
tanh = elementary(np.tanh, _tanh_derivatives)
log_cosh = elementary(_log_cosh, lambda t, f: (np.tanh(t), np.exp(-2 * f)))
#: log(1 - p), from log p
log_complement = elementary(quadrature.log_complement, lambda x, f: (-np.exp(x - f), -np.exp(x - 2 * f)))
log_ndtr = elementary(special.log_ndtr, _log_ndtr_derivatives)
#: log(1 + e^x)
softplus = elementary(lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))), _softplus_derivatives)
#: e^x - 1 - x, accurate near zero
exp_excess = elementary(lambda x: excess_from(x, np.expm1(x)), lambda x, f: (np.expm1(x), np.exp(x)))
