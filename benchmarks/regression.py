"""Fits with standard errors, on data simulated from the model being fitted."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from case import Case, Jobs, Timed
from scipy import special, stats
from statsmodels.othermod.betareg import BetaModel

import mixreg

MILLION = 1_000_000
MIXINGS = ("invgamma", "invgauss", "recipinvgauss")


def simulate(kind: str, rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(rows), rng.normal(size=(rows, columns - 1))]
    eta = design @ np.r_[0.5, np.full(columns - 1, 0.3 / np.sqrt(columns - 1))]
    if kind == "pig":
        first, second = (rng.wald(mean, mean**2) for mean in (8 * special.expit(eta), 8 * special.expit(-eta)))
        return first / (first + second), design
    if kind == "skew-t":
        return eta + stats.skewnorm.rvs(4, size=rows, random_state=rng) / np.sqrt(rng.chisquare(4, rows) / 4), design
    if kind in ("no mixing", "no noise"):
        # A draw from a limit has its maximum there only half the time; these lie just outside the family.
        return np.exp(eta) * (rng.weibull(2, rows) if kind == "no mixing" else 1 / rng.weibull(3, rows)), design
    if kind in ("nig", "poisson"):
        tau = rng.wald(1, 3, rows)
        return rng.poisson(np.exp(eta) * tau) if kind == "poisson" else rng.normal(eta + tau / 2, np.sqrt(tau)), design
    if kind == "recipinvgauss":
        tau = stats.recipinvgauss.rvs(0.3, scale=0.3 / 1.3, size=rows, random_state=rng)
    else:
        tau = 4 / rng.gamma(5, size=rows) if kind == "invgamma" else rng.wald(1, 3, rows)
    return rng.gamma(3, np.exp(eta) * tau / 3), design


def fit(model: type, *data: Any, **options: Any) -> Any:
    result = model(*data, **options).fit(disp=False)
    assert np.isfinite(result.bse[1])
    return result


def gamma_glm(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    return fit(sm.GLM, y, design, sm.families.Gamma(sm.families.links.Log())).params


def glum_gamma(y: np.ndarray, design: np.ndarray) -> Any:
    from glum import GeneralizedLinearRegressor

    slopes = np.ascontiguousarray(design[:, 1:])  # glum has its own intercept; this copy is not held against it
    start = time.perf_counter()
    peer = GeneralizedLinearRegressor(family="gamma", link="log", alpha=0).fit(slopes, y)
    return Timed(time.perf_counter() - start, np.r_[peer.intercept_, peer.coef_])


def beta_regression(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    return fit(BetaModel, y, design).params[:-1]


def negative_binomial(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    return fit(sm.NegativeBinomial, y, design).params[:-1]


def slopes_agree(ours: Any, theirs: np.ndarray) -> None:
    """The peer fits another law to the same mean, so its slopes differ by sampling error at most."""
    slopes = slice(1, len(theirs))
    assert ours.converged
    assert np.all(np.abs(ours.params[slopes] - theirs[slopes]) < 5 * ours.bse[slopes])


def gega(mixing: str, rows: int, columns: int, peer: Any) -> Jobs:
    data = simulate(mixing, rows, columns)
    return partial(fit, mixreg.GeGaModel, *data, mixing), partial(peer, *data), slopes_agree


def at_limit(kind: str) -> Jobs:
    def check(ours: Any, theirs: np.ndarray) -> None:
        assert ours.limit
        if kind == "no mixing":  # the very same model
            assert np.allclose(ours.params[:10], theirs, atol=1e-4)
        slopes_agree(ours, theirs)

    data = simulate(kind, MILLION, 10)
    return partial(fit, mixreg.GeGaModel, *data), partial(glum_gamma, *data), check


def submodel(mixing: str, shape: str) -> Jobs:
    data = simulate(mixing, MILLION, 10)
    ours = partial(fit, mixreg.GeGaModel, *data, mixing, submodels={shape: data[1][:, :2]})
    return ours, partial(gamma_glm, *data), slopes_agree


def balanced(kind: str, balance: str) -> Jobs:
    model = {"pig": mixreg.PIGModel, "poisson": mixreg.MixedPoissonModel}.get(kind, mixreg.GeGaModel)
    data = simulate(kind, MILLION, 10)

    def check(ours: Any, plain: Any) -> None:
        assert abs(ours.predict().sum() / data[0].sum() - 1) < 1e-3
        slopes_agree(ours, plain.params[:10])

    return lambda: model(*data).fit(balance=balance), lambda: model(*data).fit(), check


def growth() -> Jobs:
    large, small = (partial(fit, mixreg.GeGaModel, *simulate("invgamma", rows, 10)) for rows in (10 * MILLION, MILLION))
    return large, small, lambda ours, theirs: slopes_agree(theirs, ours.params[:10])


def pig(rows: int, columns: int) -> Jobs:
    data = simulate("pig", rows, columns)
    return partial(fit, mixreg.PIGModel, *data), partial(beta_regression, *data), slopes_agree


def nig(rows: int, columns: int, peer: Any) -> Jobs:
    """The peer needs a positive response, so it gets Ge-Ga data with the same design and slopes."""
    ours, theirs = simulate("nig", rows, columns), simulate("invgauss", rows, columns)
    return partial(fit, mixreg.NEFModel, *ours), partial(peer, *theirs), slopes_agree


def poisson(rows: int, columns: int) -> Jobs:
    data = simulate("poisson", rows, columns)
    return partial(fit, mixreg.MixedPoissonModel, *data), partial(negative_binomial, *data), slopes_agree


def power_table() -> Jobs:
    """The thesis's nine cells of 1,000 symmetry tests, beside two beta fits for each test."""
    rng = np.random.default_rng(0)
    laws = [mixreg.distributions.pig(a / (a + b), a + b) for a, b in ((1, 0.5), (0.6, 0.5), (6, 5))]
    drawn = [x for law in laws for size in (30, 50, 100) for x in law.rvs((1000, size), random_state=rng)]

    def theirs() -> list[Any]:
        with warnings.catch_warnings(action="ignore"):
            return [BetaModel(x, np.ones(x.size)).fit(disp=False).llf for x in drawn + drawn]

    def check(pvalues: list[float], _: Any) -> None:
        assert abs(np.mean(np.less(pvalues, 0.05)) - 0.637) < 0.02  # the mean of the published table

    return lambda: [mixreg.stats.pig_symmetry_test(x).pvalue for x in drawn], theirs, check


def sweeps() -> Jobs:
    def run(rows: int) -> Any:
        return partial(
            mixreg.SkewTModel(*simulate("skew-t", rows, 6)).fit_vmp, refine=False, accelerate=False, maxiter=20
        )

    def check(*posteriors: Any) -> None:
        assert all(one.diagnostics["sweeps"] == 20 for one in posteriors)

    warnings.filterwarnings("ignore", "Message passing did not converge")
    return run(200_000), run(20_000), check


GLUM, GLM, BETA = "glum Gamma GLM, fit alone", "statsmodels Gamma GLM", "statsmodels BetaModel"
CASES = [
    *(Case(f"Ge-Ga {x}, 1,000,000 × 10", GLUM, 1, partial(gega, x, MILLION, 10, glum_gamma)) for x in MIXINGS),
    Case("NIG, 1,000,000 × 10", GLUM, 1.3, partial(nig, MILLION, 10, glum_gamma)),
    *(
        Case(f"Ge-Ga at the limit of {x}, 1,000,000 × 10", GLUM, 3, partial(at_limit, x))
        for x in ("no mixing", "no noise")
    ),
    Case("Ge-Ga invgamma, 1,000,000 × 10", GLM, 0.5, partial(gega, "invgamma", MILLION, 10, gamma_glm)),
    Case("NIG, 1,000,000 × 10", GLM, 0.5, partial(nig, MILLION, 10, gamma_glm)),
    Case("PIG, 1,000,000 × 10", BETA, 0.15, partial(pig, MILLION, 10)),
    Case("Poisson-IG, 1,000,000 × 10", "statsmodels NegativeBinomial", 0.5, partial(poisson, MILLION, 10)),
    *(
        Case(f"Ge-Ga {mixing}, submodel for {shape}, 1,000,000 × 10", GLM, 2, partial(submodel, mixing, shape))
        for mixing, shape in (("invgamma", "alpha"), ("invgauss", "alpha"), ("invgauss", "lam"))
    ),
    *(
        Case(f'{name}, balance="{balance}", 1,000,000 × 10', "the plain fit", 2, partial(balanced, kind, balance))
        for name, kind in (("Ge-Ga invgamma", "invgamma"), ("PIG", "pig"), ("Poisson-IG", "poisson"))
        for balance in ("total", "glm")
    ),
    Case("Ge-Ga invgamma, 100,000 × 200", GLUM, 1.5, partial(gega, "invgamma", 100_000, 200, glum_gamma)),
    Case("Ge-Ga invgamma, 10,000,000 × 10", "the same on 1,000,000 rows", 12, growth),
    *(Case(f"Ge-Ga {x}, 100 × 3", GLM, 3, partial(gega, x, 100, 3, gamma_glm), calls=20) for x in MIXINGS),
    Case("PIG, 100 × 3", BETA, 1, partial(pig, 100, 3), calls=50),
    Case("9,000 PIG symmetry tests", "18,000 statsmodels BetaModel fits", 1, power_table),
    Case("20 VMP sweeps, 200,000 × 6", "the same on 20,000 rows", 12, sweeps),
]
