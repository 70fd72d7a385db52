"""Roots of the equations that the EM shape updates leave implicit."""

import math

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
