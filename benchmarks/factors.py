"""Books that are mostly factors: from the frame to standard errors, beside glum's fit alone."""

import time
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from case import Case, Jobs, Timed

import mixreg

BOOKS = {"small": (500_000, (6, 11, 22, 12, 50)), "wide": (200_000, (6, 11, 22, 500)), "vast": (500_000, (6, 11, 3000))}


def book(rows: int, levels: tuple[int, ...]) -> pd.DataFrame:
    """Beta prime costs, on two numbers and some factors whose levels are of uneven sizes."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x1", "x2"])
    eta = 0.5 + 0.2 * frame["x1"].to_numpy() - 0.1 * frame["x2"].to_numpy()
    for j, count in enumerate(levels):
        shares = rng.uniform(0.2, 1, count)
        codes = rng.choice(count, rows, p=shares / shares.sum())
        frame[f"f{j}"] = pd.Categorical.from_codes(codes, [f"level {k}" for k in range(count)])
        eta += rng.normal(0, 0.2, count)[codes]
    return frame.assign(y=rng.gamma(3, np.exp(eta) / 3) * 4 / rng.gamma(5, size=rows))


def ours(frame: pd.DataFrame) -> Any:
    fit = mixreg.GeGaModel.from_formula("y ~ " + " + ".join(frame.columns[:-1]), frame).fit()
    assert fit.converged and np.isfinite(fit.bse).all()
    return fit


def glum_fit(frame: pd.DataFrame) -> Timed:
    from glum import GeneralizedLinearRegressor

    covariates, start = frame.drop(columns="y"), time.perf_counter()
    peer = GeneralizedLinearRegressor(family="gamma", link="log", alpha=0, drop_first=True).fit(covariates, frame["y"])
    return Timed(time.perf_counter() - start, peer.coef_[0])


def beside_glum(name: str) -> Jobs:
    def check(fit: Any, slope: float) -> None:
        assert abs(fit.params["x1"] - slope) < 5 * fit.bse["x1"]

    frame = book(*BOOKS[name])
    return partial(ours, frame), partial(glum_fit, frame), check


def peak_megabytes(frame: pd.DataFrame) -> Timed:
    tracemalloc.start()
    fit = ours(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Timed(peak / 1e6, fit)


def finds_the_slope(fit: Any, _: Any) -> None:
    assert abs(fit.params["x1"] - 0.2) < 5 * fit.bse["x1"]


def growth(job: Any) -> Jobs:
    rows, levels = BOOKS["small"]
    return partial(job, book(10 * rows, levels)), partial(job, book(rows, levels)), finds_the_slope


def footprint() -> Jobs:
    return partial(peak_megabytes, book(*BOOKS["vast"])), lambda: Timed(1500.0, None), finds_the_slope


def one_row() -> Jobs:
    frame, formula = book(5000, (6, 11, 22)), "y ~ x1 + x2 + f0 + f1 + f2"
    fit = mixreg.GeGaModel.from_formula(formula, frame).fit(balance="glm")
    glm = smf.glm(formula, frame, family=sm.families.Gamma(sm.families.links.Log())).fit()
    return (
        partial(fit.predict, frame[:1]),
        partial(glm.predict, frame[:1]),
        partial(np.testing.assert_allclose, rtol=1e-4),
    )


def _title(name: str) -> str:
    rows, levels = BOOKS[name]
    return f"{rows:,} rows, factors of {', '.join(f'{count:,}' for count in levels)} levels"


GLUM, TENTH = "glum Gamma GLM, fit alone", "the same on 500,000 rows"
CASES = [
    *(
        Case(_title(name), GLUM, limit, partial(beside_glum, name))
        for name, limit in zip(BOOKS, (1.5, 2, 3), strict=True)
    ),
    Case("predict for one row of three factors", "statsmodels Gamma GLM", 1, one_row, calls=100),
    Case(f"peak MB, {_title('vast')}", "1.5 GB", 1, footprint),
    Case("the first book of factors at 5,000,000 rows", TENTH, 12, partial(growth, ours)),
    Case("peak MB of that book of factors at 5,000,000 rows", TENTH, 12, partial(growth, peak_megabytes)),
]
