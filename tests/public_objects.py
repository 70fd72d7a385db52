"""One of every kind of object that a user can get and pickle, made from simulated rows through public names alone."""

import functools
import warnings
from contextlib import contextmanager

import amounts
import numpy as np
import pandas as pd
import samples
import saved_answers
import statsmodels.api as sm
import statsmodels.formula

import mixreg
from mixreg import bayes, distributions, stats
from mixreg.sklearn import MixtureRegressor

LINKS = sm.families.links
NEW = {"x": [-0.5, 0.1, 1.2], "z": [0.3, -0.8, 0.0], "g": ["a", "c", "b"], "site": ["s1", "s4", "s0"]}


@contextmanager
def formula_engine(name):
    options = statsmodels.formula.options
    before, options.formula_engine = options.formula_engine, name
    try:
        yield
    finally:
        options.formula_engine = before


def rows(kernel, mixing, size=96):
    """y has the predictor 0.5 + 0.4 x, and an effect for each of eight sites."""
    rng = np.random.default_rng(3)
    frame, site = samples.simulated(kernel, mixing, size), np.arange(size) % 8
    eta = 0.5 + 0.4 * frame["x"].to_numpy() + rng.normal(0, 0.6, 8)[site]
    return frame.assign(site=[f"s{k}" for k in site], y=samples.response(rng, kernel, mixing, eta))


def fitted(kernel, mixing, formula, frame=None, fit_options=None, **options):
    frame = rows(kernel, mixing) if frame is None else frame
    return samples.fit(samples.model(kernel, mixing, formula, frame, **options), **(fit_options or {}))


def with_zeros(frame):
    return frame.assign(y=frame["y"].where(np.arange(len(frame)) % 5 > 0, 0))


def without_rows(fit):
    light = fit.__deepcopy__()
    light.remove_data()
    return light


def structured():
    """Fits with random effects and smooths, and what they return."""
    counts = fitted("poisson", "gamma", "y ~ x + (1 | site)")
    smooth = fitted("gega", "gamma", "y ~ s(x, k=5) + (1 | site)")
    yield "grouped fit", counts
    yield "grouped and smooth fit", smooth
    yield "grouped and smooth fit without rows", without_rows(smooth)
    yield "random slopes", fitted("poisson", "gamma", "y ~ x + (1 + x | site)")
    yield (
        "fit of surfaces",
        fitted("poisson", "none", "y ~ s(x, z, k=3, by=z) + s(z, x, isotropic=True, k=5)", rows("poisson", "gamma")),
    )
    yield "monotone fit", fitted("poisson", "none", "y ~ s(x, k=4, monotone='increasing')", rows("poisson", "gamma"))
    yield "penalised fit", samples.model("poisson", "none", "y ~ x + z", rows("poisson", "gamma")).fit_regularized(cv=2)
    yield "smooth fit", fitted("pig", None, "y ~ g + s(x, k=4, by=g) + s(z, k=4, cyclic=(-1, 1))")
    with formula_engine("formulaic"):
        yield "grouped and smooth fit, formulaic", fitted("poisson", "gamma", "y ~ g + s(x, k=4) + (1 | site)")
    yield "predictions at effects of 0", counts.get_prediction(pd.DataFrame(NEW), random="zero")


def tied_effects():
    """Effects in a submodel, across formulas and over time; and other ways to take their errors."""
    counts, with_mass = rows("poisson", "gamma"), with_zeros(rows("gega", "gamma"))
    yield "REML fit", fitted("poisson", "none", "y ~ x + (1 | site)", counts, {"reml": True}), NEW
    yield "unconditional fit", fitted("poisson", "none", "y ~ s(x, k=4)", counts, {"unconditional": True}), NEW
    tied = fitted("gega", "none", "y ~ x + (1 | p | site)", with_mass, submodels={"zero": "~ (1 | p | site)"})
    yield "fit of correlated effects", tied, NEW
    series = fitted("poisson", "none", "y ~ x + ar1(time | site)", counts.assign(time=np.arange(96) // 16))
    yield "fit of a series, without rows", without_rows(series), NEW | {"time": [0, 3, 7]}


def laws():
    new, grouped = pd.DataFrame(NEW), "y ~ x + (1 | site)"
    averaged = {
        "counts": fitted("poisson", "gamma", grouped),
        "another link": fitted("pig", None, grouped, link=LINKS.Probit()),
        "masses": fitted("gega", "gamma", grouped, with_zeros(rows("gega", "gamma")), submodels={"zero": "~ 1"}),
        "a limit": fitted("poisson", "gamma", grouped, rows("poisson", "gamma").assign(y=np.arange(96) % 8 + 1)),
    }
    assert averaged["a limit"].limit
    for name, fit in averaged.items():
        yield f"averaged distribution, {name}", fit.get_distribution(new, random="average")
    light_tails = rows("nef", "gamma").assign(y=np.linspace(-1, 1, 96))
    one_sided = rows("skewt", None).assign(y=np.random.default_rng(0).exponential(size=96))
    plain = {
        "another link": fitted("gega", "invgauss", "y ~ z", link=LINKS.Sqrt()),
        "a hurdle": fitted("poisson", "invgauss", "y ~ x", submodels={"hurdle": "~ z"}),
        "normal limit": fitted("nef", "gamma", "y ~ x", light_tails),
        "half-t limit": fitted("skewt", None, "y ~ 1", one_sided),
    }
    assert plain["normal limit"].limit
    assert plain["half-t limit"].limit
    for name, fit in plain.items():
        yield f"distribution, {name}", fit.get_distribution(new)
    yield "latent distribution", plain["another link"].latent_distribution()
    messages = {"inverse_sqrt_nadarajah": (-4.0, 0.5, -3.0), "moon_rock": (2.0, -3.0, 0.5)}
    messages["sea_sponge"] = (1.0, -2.0, 0.5, 0.3)
    for name, shapes in (samples.NAMED_LAWS | messages).items():
        yield name, getattr(distributions, name)(*shapes)
    yield "distribution that is not frozen", distributions.pig


def formula_fits():
    """Each engine's fits, with every type of column and index that pandas has."""
    for engine in ("patsy", "formulaic"):
        with formula_engine(engine):
            formula = "y ~ center(x) + C(g, Sum) + bs(z, df=4)"
            fit = fitted("gega", "invgauss", formula, submodels={"alpha": "~ x"})
            yield f"fit, {engine}", fit, NEW
            yield f"fit without rows, {engine}", without_rows(fit), NEW
            frame = saved_answers.typed_rows()
            terms = "text + grade + band + C(day) + C(month) + C(moment) + flag + whole + part + (1 | span)"
            yield f"fit of typed columns, {engine}", fitted("pig", None, f"y ~ {terms}", frame), "typed"


def reports():
    new, frame = pd.DataFrame(NEW), rows("gega", "invgauss")
    fit, other = (fitted("gega", mixing, "y ~ x + g", frame) for mixing in ("invgauss", "gamma"))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(96) % 48}, "constraints": "z = 0"}
    yield "constrained, clustered fit", fitted("gega", "invgauss", "y ~ x + z", frame, clustered)
    yield "unwrapped fit", fit._results
    yield "balanced fit without rows", without_rows(samples.fit(fit.model, balance="total"))
    for kernel, mixing in samples.KERNELS:
        yield f"model, {kernel}", samples.model(kernel, mixing, "y ~ x", rows(kernel, mixing))
    yield "predictions", fit.get_prediction(new)
    yield "averages", fit.get_prediction(average=True, by="g")
    yield "marginal means", fit.marginal_means("g")
    yield "marginal effects", fit.get_margeff()
    yield "influence", fit.get_influence()
    yield "summary", fit.summary()
    yield "likelihood-ratio test", fit.lr_test("x = 0")
    yield "Wald test", fit.wald_test("x = 0")
    yield "Wald tests of terms", fit.wald_test_terms()
    yield "Vuong test", stats.vuong_test(fit, other)
    proportions = rows("pig", None)
    yield "comparison", mixreg.compare("y ~ x", proportions)
    yield "PIG test", stats.pig_symmetry_test(proportions["y"])
    yield "power", stats.power(stats.pig_symmetry_test, distributions.pig(0.45, 4.0), 30, replicates=4, rng=0)


def prices():
    frequency = fitted("poisson", "gamma", "y ~ x", rows("poisson", "gamma"))
    compound = mixreg.Compound(frequency, fitted("gega", "none", "y ~ g", rows("gega", "gamma")))
    yield "compound", compound
    yield "total", compound.total(pd.DataFrame(NEW), limit=5)


def successes():
    """Fits whose laws take known data, and whose shapes have offsets."""
    rng, new = np.random.default_rng(4), pd.DataFrame(NEW)
    frame = rows("pig", None)
    frame = frame.assign(y=rng.binomial(12, frame["y"]))
    model = mixreg.BinomialModel.from_formula("y ~ x", frame, trials=12, submodels={"phi": "~ offset(z)"})
    grouped = mixreg.BinomialModel.from_formula("y ~ x + (1 | site)", frame, trials=12, mixing="none").fit()
    yield "model, binomial", model
    yield "beta-binomial fit", model.fit()
    yield "beta-binomial predictions", model.fit().get_prediction(new, which="sf", u=4, trials=[5, 9, 20])
    yield "grouped binomial fit", grouped
    yield "averaged distribution, binomial", grouped.get_distribution(new, random="average")
    yield "fit of a plain kernel", fitted("gega", "none", "y ~ x", rows("gega", "gamma"))


def amounts_with_zeros():
    new, frame = pd.DataFrame(NEW), amounts.frame(96, lam=1.5).assign(z=0.0)
    model = mixreg.TweedieModel.from_formula("rate ~ x", frame, var_weights="years")
    held = mixreg.TweedieModel.from_formula("y ~ x", frame, mixing="none", power=1.4)
    fit = model.fit()
    yield "model, Tweedie", model
    yield "Tweedie fit", fit
    yield "Tweedie fit from a GLM, without rows", without_rows(held.fit(balance="glm"))
    yield "distribution, Tweedie", fit.get_distribution(new, var_weights=0.5)
    yield "tweedie", distributions.tweedie(2.0, 1.5, 1.3)
    yield "igau_tweedie", distributions.igau_tweedie(2.0, 1.5, 1.3, 2.0)
    yield "iga_tweedie", distributions.iga_tweedie(2.0, 1.5, 1.3, 6.0)


def coded():
    """A factor so wide that its design is kept as codes."""
    frame = samples.simulated("pig", None, 2100).round(2).assign(g=np.arange(2100) % 100)
    frame["y"] = frame["y"].clip(0.01, 0.99)
    fit = without_rows(fitted("pig", None, "y ~ C(g)", frame))
    yield "predictions from a coded design", fit.get_prediction(frame, which="linear")


def regressors():
    frame = rows("gega", "invgauss")
    features = frame[["x", "z"]].assign(twice=2 * frame["x"])
    yield "regressor", MixtureRegressor(mixing="invgauss").fit(features, frame["y"])
    yield "regressor of arrays", MixtureRegressor("skew_t").fit(features.to_numpy(), rows("skewt", None)["y"])
    yield "regressor that is not fitted", MixtureRegressor("counts", "gamma", None)


def bayesian():
    frame = rows("skewt", None)
    model = mixreg.SkewTModel.from_formula("y ~ x + (1 | site)", frame)
    yield "posterior", model.fit_vmp(splines={"z": 3}, random_intercepts=["g"], refine=False, draws=200, rng=0)
    yield "Gibbs posterior", bayes.normal_gig_regression(frame["y"], variance_prior=(1, 1, 1), draws=20, burn=5, rng=0)
    yield "prior", bayes.SkewTPrior(coef_mean=[0.0, 1.0], coef_sd=2.0, nu_rate=0.1)
    densities = saved_answers.densities()
    for name, density in densities.items():
        yield f"density of {name}", density
    y, design = frame["y"][:10], np.c_[np.ones(10), frame["x"][:10]]
    for algorithm in (1, 2):
        fragment = bayes.SkewTFragment(y, design, freq_weights=np.arange(10), algorithm=algorithm)
        fragment.update_rows(densities)
        yield f"fragment, algorithm {algorithm}", fragment


@functools.cache
def made():
    """For each name, the object and the new rows to ask it about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these small samples give doubtful fits, which must be saved like any other
        found = {name: (thing, new) for name, thing, new in (*formula_fits(), *tied_effects())}
        for group in (structured, laws, reports, prices, successes, amounts_with_zeros, coded, regressors, bayesian):
            found |= {name: (thing, NEW) for name, thing in group()}
    return found
