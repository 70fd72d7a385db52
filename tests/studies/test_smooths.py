"""The coverage of smooths' bands, and the level of their tests, at 1,000 rows. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from samples import GEGA, KERNELS, POISSON, fit, model, response

pytestmark = pytest.mark.study

ROWS = 1_000
# Each fit has five useless covariates, and so gives five tests that are all but independent.
NOISE = [f"z{k}" for k in range(5)]


def drawn(family, seed, curve, rows=ROWS):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(size=(rows, 6)), columns=["x", *NOISE])
    frame["eta"] = curve(frame)
    return frame.assign(y=response(rng, *family, frame["eta"].to_numpy()))


def line(frame):
    return 0.2 + 0.6 * frame["x"]


def formula(term, names=NOISE):
    return "y ~ x + " + " + ".join(term.format(z=name) for name in names)


def rate(what, pvalues):
    """The share that reject at 5%. A test of no degrees of freedom, whose p-value is NaN, does not."""
    found = np.mean(np.ravel(pvalues) < 0.05)
    print(f"{what}: {found:.2%} of {np.size(pvalues)} reject at 5%, {np.mean(np.ravel(pvalues) < 0.01):.2%} at 1%")
    return found


def coverage(family, text, curve, rows=ROWS, fits=80, **options):
    shares = []
    for seed in range(fits):
        frame = drawn(family, seed, curve, rows)
        band = fit(model(*family, text, frame), **options).get_prediction(which="linear").conf_int()
        shares.append(np.mean((np.asarray(band)[:, 0] <= frame["eta"]) & (frame["eta"] <= np.asarray(band)[:, 1])))
    print(f"{family[0]}, {text}: bands cover {np.mean(shares):.2%} ± {np.std(shares) / np.sqrt(fits):.2%}")
    return np.mean(shares)


def wave(frame):
    return 0.5 + 0.8 * np.sin(2 * np.pi * frame["x"])


def hill(frame):
    return 0.3 + 0.5 * frame["x"] + np.exp(-8 * ((frame["x"] - 0.4) ** 2 + (frame["z0"] - 0.6) ** 2))


RISING = {
    "step": lambda frame: 0.2 + 1 / (1 + np.exp(-15 * (frame["x"] - 0.5))),
    "hinge": lambda frame: 0.3 + 3 * np.maximum(frame["x"] - 0.5, 0) ** 2,
    "slight": lambda frame: 0.5 + 0.3 * np.sqrt(frame["x"]),
}


@pytest.mark.parametrize("family", KERNELS, ids=lambda family: family[0])
def test_bands_cover(family):
    assert coverage(family, "y ~ s(x)", wave) >= 0.93


@pytest.mark.parametrize("family", [POISSON, GEGA], ids=lambda family: family[0])
@pytest.mark.parametrize("terms", ["s(x, z0)", "s(x, z0, isotropic=True)", "s(x) + s(z0) + s(x, z0, interaction=True)"])
def test_bands_of_surfaces_cover(family, terms):
    assert coverage(family, f"y ~ {terms}", hill) >= 0.92


@pytest.mark.parametrize("family", [POISSON, GEGA], ids=lambda family: family[0])
@pytest.mark.parametrize("curve", RISING)
def test_bands_of_monotone_curves_cover(family, curve):
    assert coverage(family, "y ~ s(x, monotone='increasing')", RISING[curve], fits=150) >= 0.92


@pytest.mark.parametrize("family", [POISSON, GEGA], ids=lambda family: family[0])
@pytest.mark.parametrize("height", [0.0, 0.15, 0.3, 0.8])
def test_unconditional_bands_cover_with_few_rows(family, height):
    def curve(frame):
        return line(frame) + height * np.sin(2 * np.pi * frame["x"])

    coverage(family, "y ~ s(x)", curve, 200, 300)
    assert coverage(family, "y ~ s(x)", curve, 200, 300, unconditional=True) >= 0.93


@pytest.mark.parametrize("family", KERNELS, ids=lambda family: family[0])
def test_the_test_of_a_flat_smooth_has_its_level(family):
    fits = (fit(model(*family, formula("s({z})"), drawn(family, seed, line))) for seed in range(1000, 1200))
    assert 0.03 <= rate(family[0], [result.smooths["pvalue"] for result in fits]) <= 0.07


@pytest.mark.parametrize(("term", "slope"), [("s({z}, cyclic=(0, 1))", 0.0), ("{z} + s({z})", 0.3)])
def test_the_test_of_a_smooth_with_no_line_has_its_level(term, slope):
    def curve(frame):
        return line(frame) + slope * (frame[NOISE] - 0.5).sum(axis=1)

    fits = (fit(model(*POISSON, formula(term), drawn(POISSON, seed, curve))) for seed in range(2000, 2200))
    assert 0.03 <= rate(term, [result.smooths["pvalue"] for result in fits]) <= 0.07


def test_lr_test_terms_has_its_level():
    fits = (fit(model(*POISSON, formula("s({z})"), drawn(POISSON, seed, line))) for seed in range(3000, 3200))
    assert 0.03 <= rate("lr_test_terms", [result.lr_test_terms()["pvalue"].iloc[1:] for result in fits]) <= 0.07


def test_compare_lr_test_has_its_level():
    pvalues = []
    for seed in range(4000, 4160):
        frame = drawn(POISSON, seed, line)
        plain = fit(model(*POISSON, "y ~ x", frame))
        pvalues += [fit(model(*POISSON, formula("s({z})", [name]), frame)).compare_lr_test(plain)[1] for name in NOISE]
    assert 0.03 <= rate("compare_lr_test", pvalues) <= 0.07


KERNEL = POISSON[0], "none"
#: Terms that add nothing to the line, each with the terms of a model that has the truth.
USELESS = {
    "tensor": ("s(z0, z1) + s(z2, z3)", "x"),
    "isotropic": ("s(z0, z1, isotropic=True) + s(z2, z3, isotropic=True)", "x"),
    "interaction": ("s(x, z0, interaction=True) + s(z0, z1, interaction=True)", "s(x) + s(z0) + s(z1)"),
    "twist": ("s(z0, z1) + s(z2, z3)", "x + z0 * z1 + z2 * z3"),
    "number": ("s(z0, by=z1) + s(z2, by=z3)", "x"),
    "monotone": ("s(z0, monotone='increasing') + s(z1, monotone='decreasing')", "x"),
    "cyclic": ("s(z0, cyclic=(0, 1)) + s(z1, cyclic=(0, 1))", "x"),
    "linearity": ("s(x) + s(z0)", "x + z0"),
}


@pytest.mark.filterwarnings("ignore:The tests of")
@pytest.mark.parametrize("kind", USELESS)
def test_every_test_of_every_kind_of_smooth_has_its_level(kind):
    terms, truth = USELESS[kind]
    found = {"smooths": [], "lr_test_terms": [], "compare_lr_test": []}
    for seed in range(5000, 5400):
        frame = drawn(POISSON, seed, line)
        frame["y"] = np.random.default_rng(seed).poisson(np.exp(frame["eta"]))
        result = fit(model(*KERNEL, f"y ~ {truth} + {terms}", frame))
        found["smooths"].append(result.smooths["pvalue"].iloc[-2:])
        found["lr_test_terms"].append(result.lr_test_terms()["pvalue"].iloc[-2:])
        for kept in terms.split(" + "):
            smaller = fit(model(*KERNEL, f"y ~ {truth} + {kept}", frame))
            found["compare_lr_test"].append(result.compare_lr_test(smaller)[1])
    rates = [rate(f"{kind}, {name}", pvalues) for name, pvalues in found.items()]
    assert min(rates) >= 0.03
    assert max(rates) <= 0.07
