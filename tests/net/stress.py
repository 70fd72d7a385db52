"""Random, awkward regressions, and a multi-start general optimiser to hold each fit against."""

import warnings

import numpy as np
import samples
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.fitting.likelihood import evaluate

TWISTS = ["plain", "outliers", "ties", "rounded", "wrong family", "wild scales"]


def _wrong(rng, kernel, eta):
    noise = [rng.normal, rng.standard_cauchy, rng.exponential, rng.uniform, rng.laplace][rng.integers(5)](size=eta.size)
    value = eta + noise * rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 0.3)
    if kernel in ("nef", "skewt"):
        return value
    return {"pig": special.expit, "gega": np.exp, "poisson": lambda x: np.floor(np.exp(x.clip(max=12)))}[kernel](
        value.clip(-25, 25)
    )


def case(seed, most=5000):
    """A description, and the arguments of a model."""
    rng = np.random.default_rng([7, seed])
    kernel, mixing = samples.FAMILIES[seed % len(samples.FAMILIES)]
    size, twist = int(15 * (most / 15) ** rng.random()), TWISTS[rng.integers(len(TWISTS))]
    design = np.c_[np.ones(size), rng.normal(size=size), np.arange(size) % 3 == 0][:, : rng.integers(1, 4)]
    eta, real = design @ rng.normal(0.3, 0.5, design.shape[1]), kernel in ("nef", "skewt")
    y = samples.response(rng, kernel, rng.choice(samples.MIXINGS[:4]), eta).astype(float)
    rows = rng.choice(size, 1 + size // 40)
    if twist == "outliers":
        factor = 10 ** rng.uniform(-4, 4, rows.size)
        y[rows] = special.expit(special.logit(y[rows]) + np.log(factor)) if kernel == "pig" else y[rows] * factor
    elif twist == "ties":
        y[rng.random(size) < rng.uniform(0.05, 0.3)] = y[0]
    elif twist == "rounded":
        step = 0.05 if kernel == "pig" else rng.choice([0.1, 0.5, 2])
        y = np.round(y / step) * step
        y = y if real or kernel == "poisson" else y.clip(step / 2, 1 - step / 2 if kernel == "pig" else None)
    elif twist == "wrong family":
        y = _wrong(rng, kernel, eta)
    elif twist == "wild scales":
        design[:, 1:] = design[:, 1:] * 10 ** rng.uniform(-9, 9)
        design[:, 1:] += rng.choice([0, 1e5]) * design[:, 1:].std(axis=0)
        y = y if kernel == "pig" else y * 10 ** (rng.uniform(0, 5) if kernel == "poisson" else rng.uniform(-9, 9))
    y = np.round(y) if kernel == "poisson" else y
    return f"{seed}: {kernel} {mixing}, {size} rows, {twist}", kernel, (y, design, *([mixing] if mixing else []))


def best_found(model, kernel, seed, starts=4):
    """The highest log-likelihood, short of a spike, that BFGS reaches from random starts."""
    rng, problem, y = np.random.default_rng(seed), samples.problem(model), model.endog
    target = {"gega": np.log, "pig": special.logit, "poisson": np.log1p}.get(kernel, np.asarray)(y)
    width, basis = model.exog.shape[1], model.exog @ problem.bases[0].to_raw
    centre, units = np.zeros(problem.size), np.ones(problem.size)
    centre[:width] = np.linalg.lstsq(basis, target)[0]
    spread = np.mean(np.abs(target - basis @ centre[:width]))
    units[: width + (kernel == "nef")] = spread
    centre[width + (kernel == "nef")] = {"nef": 2, "skewt": 1}.get(kernel, -2) * np.log(spread)

    def cost(x):
        llf, score, _ = evaluate(problem, centre + units * x)
        return (-llf, -score * units) if np.isfinite(llf) else (1e300, 0 * x)

    best = -np.inf
    for _ in range(starts):
        start = rng.normal(size=problem.size) * np.where(np.arange(problem.size) < width, 0.2, 1.3)
        with warnings.catch_warnings(action="ignore"):
            found = optimize.minimize(cost, start, jac=True, options={"maxiter": 80, "gtol": 1e-4})
            coefficients = problem.to_raw @ (centre + units * found.x)
            exact = model.loglike(coefficients)
            spike = problem.is_unbounded(coefficients)
        if not spike and abs(exact + found.fun) < 0.01:
            best = max(best, -found.fun)
    return best


def run(seed, most=5000):
    """The case's description, how it ended, and how far the fit lies below the optimiser's best."""
    about, kernel, arguments = case(seed, most)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mixreg.LimitWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            fit = samples.MODELS[kernel](*arguments).fit()
        except ValueError as error:
            assert any(cause in str(error) for cause in ("spike", "is constant", "exactly")), f"{about}: {error}"
            return about, "refused", 0.0
        summary, median = str(fit.summary()), fit.predict(arguments[1][:5], which="quantile", q=0.5)
    assert np.isfinite([fit.llf, *median]).all(), about
    assert np.isfinite(fit.bse).all() or fit.limit or "did not converge" in summary, about
    return about, "converged" if fit.converged else "stopped", best_found(fit.model, kernel, seed) - fit.llf
