"""The coverage of smooths' bands, and the level of their tests, at 1,000 rows. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from samples import KERNELS, POISSON, fit, model, response

pytestmark = pytest.mark.study

ROWS = 1_000
# Each fit has five useless covariates, and so gives five tests that are all but independent.
NOISE = [f"z{k}" for k in range(5)]


def drawn(family, seed, curve):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(size=(ROWS, 6)), columns=["x", *NOISE])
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


@pytest.mark.parametrize("family", KERNELS, ids=lambda family: family[0])
def test_bands_cover(family):
    shares = []
    for seed in range(80):
        frame = drawn(family, seed, lambda frame: 0.5 + 0.8 * np.sin(2 * np.pi * frame["x"]))
        lower, upper = np.asarray(fit(model(*family, "y ~ s(x)", frame)).get_prediction(which="linear").conf_int()).T
        shares.append(np.mean((lower <= frame["eta"]) & (frame["eta"] <= upper)))
    print(f"{family[0]}: bands cover {np.mean(shares):.2%} ± {np.std(shares) / np.sqrt(len(shares)):.2%}")
    assert np.mean(shares) >= 0.93


@pytest.mark.parametrize("family", KERNELS, ids=lambda family: family[0])
def test_the_test_of_a_flat_smooth_has_its_level(family):
    fits = (fit(model(*family, formula("s({z})"), drawn(family, seed, line))) for seed in range(1000, 1200))
    assert 0.03 <= rate(family[0], [result.smooths["pvalue"] for result in fits]) <= 0.07


@pytest.mark.parametrize(("term", "slope"), [("s({z}, cyclic=(0, 1))", 0.0), ("{z} + s({z})", 0.3)])
def test_the_test_of_a_smooth_with_no_line_errs_on_the_safe_side(term, slope):
    def curve(frame):
        return line(frame) + slope * (frame[NOISE] - 0.5).sum(axis=1)

    fits = (fit(model(*POISSON, formula(term), drawn(POISSON, seed, curve))) for seed in range(2000, 2150))
    assert 0 < rate(term, [result.smooths["pvalue"] for result in fits]) <= 0.07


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
