"""Amounts with zeros and binary responses, beside glum and GPBoost. glum's times leave out standard errors."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from case import Case, Jobs, Timed
from regression import fit, slopes_agree
from scipy import special

import mixreg

ROWS, POWER, PHI = 500_000, 1.5, 7.0  # which make 70% of the amounts 0


def _predictors(rng: np.random.Generator, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    design = np.c_[np.ones(rows), rng.normal(size=(rows, columns - 1))]
    return design, design @ np.r_[0.45, np.full(columns - 1, 0.1)]


def glum_fit(y: np.ndarray, design: np.ndarray, family: str) -> Timed:
    from glum import GeneralizedLinearRegressor

    slopes = np.ascontiguousarray(design[:, 1:])
    start = time.perf_counter()
    peer = GeneralizedLinearRegressor(family=family, link="logit" if family == "binomial" else "log", alpha=0)
    peer.fit(slopes, y)
    return Timed(time.perf_counter() - start, np.r_[peer.intercept_, peer.coef_])


def tweedie(is_mixed: bool) -> Jobs:
    rng = np.random.default_rng(0)
    design, eta = _predictors(rng, ROWS, 10)
    events = rng.poisson(np.exp((2 - POWER) * eta) / (PHI * (2 - POWER)))
    y = rng.gamma(events * (2 - POWER) / (POWER - 1), PHI * (POWER - 1) * np.exp((POWER - 1) * eta))
    y = y * rng.wald(1, 1.5, ROWS) if is_mixed else y
    settings = {} if is_mixed else {"mixing": "none", "power": POWER}

    def ours() -> Any:
        return fit(mixreg.TweedieModel, y * rng.uniform(0.99, 1.01), design, **settings)  # so that no table is reused

    return ours, partial(glum_fit, y, design, f"tweedie({POWER})"), slopes_agree


def binomial() -> Jobs:
    rng = np.random.default_rng(0)
    design, eta = _predictors(rng, ROWS, 10)
    y = 1.0 * (rng.random(ROWS) < special.expit(eta - 1.3))
    return partial(fit, mixreg.BinomialModel, y, design), partial(glum_fit, y, design, "binomial"), slopes_agree


def grouped_binary() -> Jobs:
    import gpboost

    rng = np.random.default_rng(0)
    design, eta = _predictors(rng, 100_000, 6)
    groups = rng.integers(5_000, size=eta.size)
    y = 1.0 * (rng.random(eta.size) < special.expit(eta - 1.3 + rng.normal(0, 0.7, 5_000)[groups]))
    frame = pd.DataFrame(design[:, 1:]).add_prefix("x").assign(g=groups, y=y)

    def ours() -> Any:
        return mixreg.BinomialModel.from_formula("y ~ x0 + x1 + x2 + x3 + x4 + (1 | g)", frame).fit()

    def theirs() -> np.ndarray:
        model = gpboost.GPModel(group_data=groups, likelihood="bernoulli_logit")
        model.fit(y, design, params={"delta_rel_conv": 1e-8})
        return np.asarray(model.get_coef(std_err=True))[0]

    def check(result: Any, coefficients: np.ndarray) -> None:
        assert result.converged and abs(result.params["x0"] - coefficients[1]) < 0.2 * result.bse["x0"]

    return ours, theirs, check


CASES = [
    Case("Tweedie at a held power, 500,000 × 10", "glum Tweedie GLM, fit alone", 2, partial(tweedie, False)),
    Case("Tweedie invgauss, power estimated, 500,000 × 10", "glum Tweedie GLM, fit alone", 10, partial(tweedie, True)),
    Case("binomial, 500,000 × 10", "glum binomial GLM, fit alone", 1, binomial),
    Case("grouped binomial, 100,000 binary rows in 5,000 groups", "GPBoost, Laplace", 1.5, grouped_binary),
]
