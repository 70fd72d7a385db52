"""From the fits to a price and a reserve, beside the time of the two fits themselves."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from case import Case, Jobs

import mixreg

_TERMS = "zone + vehicle + age + power"


@cache
def book() -> pd.DataFrame:
    rng, size = np.random.default_rng(0), 500_000
    zone, vehicle = rng.integers(20, size=size), rng.integers(8, size=size)
    frame = pd.DataFrame({"zone": pd.Categorical(zone), "vehicle": pd.Categorical(vehicle)})
    frame = frame.assign(age=rng.integers(18, 85, size), power=rng.normal(size=size), years=rng.uniform(0.1, 1, size))
    rate = np.exp(-1.2 + rng.normal(0, 0.3, 20)[zone] - 0.01 * frame.age + 0.2 * frame.power)
    claims = rng.poisson(frame.years * rate * rng.gamma(2, 0.5, size))
    mean = 2000 * np.exp(rng.normal(0, 0.3, 8)[vehicle] + 0.15 * frame.power)
    return frame.assign(claims=claims, cost=rng.gamma(1.5, mean / 1.5) * 1.6 / rng.gamma(2.6, size=size))


def fits() -> mixreg.Compound:
    frequency = mixreg.MixedPoissonModel.from_formula(f"claims ~ {_TERMS}", book(), mixing="gamma", exposure="years")
    severity = mixreg.GeGaModel.from_formula(f"cost ~ {_TERMS}", book().query("claims > 0"), mixing="invgamma")
    return mixreg.Compound(frequency.fit(), severity.fit())


def after_fits(job: Callable[[mixreg.Compound], float]) -> Jobs:
    """Each job gives about the book's whole premium."""

    def check(answer: float, compound: Any) -> None:
        assert abs(answer / compound.predict(book()).sum() - 1) < 0.1

    return partial(job, fits()), fits, check


def table_and_lift(compound: mixreg.Compound) -> float:
    assert len(compound.rating_table()) > 28
    return float(compound.lift(book())["expected"].sum())


CASES = [
    Case(f"pricing 500,000 policies: {name}", "the two fits", target, partial(after_fits, job))
    for name, target, job in [
        ("the 99.5% total", 5, lambda compound: compound.total(book()).ppf(0.995)),
        ("the same with a limit and uncertainty", None, lambda x: x.total(book(), 0, 1e5, True).ppf(0.995)),
        ("the rating table and lift", 1, table_and_lift),
    ]
]
