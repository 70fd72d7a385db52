"""Roots of the equations that the EM shape updates leave implicit."""

import math
from collections.abc import Callable

from ..exceptions import whole_number
from .stirling import digamma_deficit, trigamma_excess


def upper_crossing_step(s: float, value: float) -> float:
    """One upper-crossing/solution (US) step towards the root of g, from s > 2 where g(s) = `value`.

    Here g(s) = 1/(s-1) + log(s-1) - ψ(s) - constant, the equation of the inverse gamma shape.
    """
    q = value + math.pi**2 * s / 6 - 1 / s
    return (q + math.sqrt(q * q + 2 * math.pi**2 / 3)) / (math.pi**2 / 3)


def gamma_shape(deficit: float, guess: float) -> float:
    """The x > 0 with log x - ψ(x) = `deficit`; infinite where `deficit` is not positive.

    Since ψ(x + 1) = ψ(x) + 1/x, this is also the inverse gamma shape's equation, in x = s - 1. The US
    step for that equation never overshoots when s > 2, but it crawls, and its bound fails below 2.
    So it is the fallback, where it is valid, of a bracketed Newton iteration.
    """
    if not deficit > 0:
        return math.inf
    low, high = 0.49 / deficit, 1 / deficit  # 1/(2x) < log x - ψ(x) < 1/x
    x = min(max(guess, low), high)
    for iteration in range(100):
        value = digamma_deficit(x) - deficit
        low, high = (x, high) if value > 0 else (low, x)
        following = x + value / trigamma_excess(x)
        if abs(following - x) <= 1e-13 * x:
            return following
        if not low < following < high and low > 1 and iteration % 2 == 0:  # in turn with bisection
            following = upper_crossing_step(x + 1, value) - 1
        x = following if low < following < high else 0.5 * (low + high)
    return x


def upper_crossing_root(
    constant: float,
    start: float = 2.0,
    *,
    accelerate: bool = True,
    maxiter: int = 100_000,
    callback: Callable[[float], object] | None = None,
) -> float:
    """The s > 1 with `constant` + log(s - 1) + 1/(s - 1) - ψ(s) = 0, by the upper-crossing/solution (US) algorithm.

    This is Zhao et al.'s equation for the inverse gamma shape λ in an M-step. A root exists if `constant` < 0.

    Parameters
    ----------
    constant : float
        The equation's constant, which must be negative.
    start : float
        The first guess, above 1.
    accelerate : bool
        True is what fits use: Newton's method in a bracket, with the US step as its fallback. It finds any root.
        False is the paper's plain iteration, to a relative error of 1e-10. That moves towards the root without ever
        crossing it, but it needs both `start` and the root to be at least 2, and about 70·s² steps.
    maxiter : int
        The most plain steps to take.
    callback : callable, optional
        Called with the value after each plain step.

    Returns
    -------
    float
        The root s.

    Raises
    ------
    RuntimeError
        If the plain iteration has not converged after `maxiter` steps.
    """
    maxiter = whole_number(maxiter, "maxiter")
    if not -math.inf < constant < 0:
        raise ValueError(f"The equation has a root only if constant is finite and below 0. It is {constant!r}.")
    if not 1 < start < math.inf:
        raise ValueError(f"start must be finite and above 1, not {start!r}.")
    if accelerate:
        if callback is not None:
            raise ValueError("callback follows the plain iteration. Pass accelerate=False.")
        return float(1 + gamma_shape(-float(constant), float(start) - 1))
    if start < 2 or constant + digamma_deficit(1.0) < 0:
        raise ValueError(
            "The bound behind the US step holds only from s = 2. So start must be at least 2, and so must the root, "
            "which needs constant ≥ -0.5772. Use accelerate=True."
        )
    s = float(start)
    for _ in range(maxiter):
        s = upper_crossing_step(s, constant + digamma_deficit(s - 1))
        if callback is not None:
            callback(s)
        # The steps are tiny long before the root, so Newton's step measures what is left.
        if abs(constant + digamma_deficit(s - 1)) <= 1e-10 * s * trigamma_excess(s - 1):
            return s
    raise RuntimeError(
        f"The US iteration is at {s:.6g} after {maxiter:,} steps. Raise maxiter, or use accelerate=True."
    )
