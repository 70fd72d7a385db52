"""The public skew-t fragment, and the q-densities of a raw fit."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import mixreg
from mixreg.bayes import Gaussian, InverseSqrtNadarajah, MoonRock, SeaSponge, SkewTFragment
from mixreg.storage.pickling import Scope, from_state, state_of

Y, X = np.array([0.3, -1.0, 2.5, 0.9]), np.c_[np.ones(4), [0.0, 1, 2, 4]]
NATURAL = {"sigma2": [-9, 1, -8], "slant": [1, -4, 2, 0.3], "nu": [10, -6, 1]}
FAMILIES = {"sigma2": InverseSqrtNadarajah, "slant": SeaSponge, "nu": MoonRock}
Q = {"theta": Gaussian(np.c_[X.T @ X, Y @ X])} | {name: FAMILIES[name](eta) for name, eta in NATURAL.items()}


@pytest.mark.slow
def test_the_example_in_the_docs_reproduces_the_raw_fit():
    page = (Path(__file__).parents[2] / "docs" / "bayes.md").read_text("utf-8")
    (code,) = (code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "SkewTFragment" in code)
    example = {}
    exec(code, example)
    q, raw = example["q"], example["raw"]
    found = raw.q_densities()
    assert_allclose(example["bound"], raw.elbo[-1], atol=1e-5)
    assert_allclose(q["theta"].mean, found["coefficients"].mean, rtol=1e-3)
    assert_allclose(q["theta"].cov, found["coefficients"].cov, rtol=2e-3)
    for name in FAMILIES:
        assert_allclose(q[name].distribution().ppf([0.05, 0.95]), found[name].ppf([0.05, 0.95]), rtol=2e-3)


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_message_is_the_gradient_of_the_bound_in_the_moments(name, algorithm):
    fragment = SkewTFragment(Y, X, algorithm=algorithm)
    low, high = (FAMILIES[name](np.add(NATURAL[name], step)) for step in (-1e-4, 1e-4))
    rise = fragment.update_rows(Q | {name: high}, rounds=40) - fragment.update_rows(Q | {name: low}, rounds=40)
    fragment.update_rows(Q, rounds=40)
    assert_allclose(fragment.message(name, Q) @ (high.moments - low.moments), rise, rtol=1e-5)


def test_weights_count_as_repeated_rows():
    counts = [2, 0, 1, 3]
    one, other = SkewTFragment(Y, X, freq_weights=counts), SkewTFragment(Y.repeat(counts), X.repeat(counts, axis=0))
    assert_allclose(one.update_rows(Q), other.update_rows(Q))
    for name in Q:
        assert_allclose(one.message(name, Q), other.message(name, Q))


@pytest.mark.parametrize("name", Q)
def test_a_density_and_its_distribution_have_one_entropy(name):
    assert_allclose(Q[name].distribution().entropy(), Q[name].entropy, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: SkewTFragment(Y, X[:3]), ValueError, "a row for each"),
        (lambda: SkewTFragment(Y * np.nan, X), ValueError, "finite"),
        (lambda: SkewTFragment(Y, X, freq_weights=-Y), ValueError, "none below 0"),
        (lambda: SkewTFragment(Y, X, algorithm=3), ValueError, "1 or 2"),
        (lambda: SkewTFragment(Y, X).message("nu", Q), ValueError, "update_rows"),
        (lambda: SkewTFragment(Y, X).message("sigma", Q), ValueError, "must be one of"),
        (lambda: SkewTFragment(Y, X).update_rows(Q | {"nu": Q["sigma2"]}), TypeError, "MoonRock"),
        (lambda: SkewTFragment(Y, X[:, :1]).update_rows(Q), ValueError, "2 coefficients"),
        (lambda: Gaussian(np.eye(2)), ValueError, "precision @ mean"),
        (lambda: SeaSponge([1, -2, 0]), ValueError, "4 natural parameters"),
        (lambda: MoonRock([1, 1, 0]), ValueError, "no proper density"),
    ],
)
def test_misuse_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.fixture(scope="module")
def model():
    frame = samples.simulated(*samples.SKEW_T, 150).eval("y = 1e4 * y + 1e5").eval("x = 1e9 * x")
    return mixreg.SkewTModel.from_formula("y ~ x + s(z)", frame)


@pytest.fixture(scope="module")
def raw(model):
    return model.fit_vmp(refine=False, rng=0)


def test_q_densities_have_the_reported_moments_in_the_users_units(raw):
    q = raw.q_densities()
    count = q["coefficients"].dim
    assert_allclose(q["coefficients"].mean, raw.mean[:count])
    assert_allclose(np.sqrt(q["coefficients"].cov.diagonal()), raw.std[:count])
    for name in ("slant", "nu"):
        assert_allclose([q[name].mean(), q[name].std()], [raw.mean[name], raw.std[name]], rtol=1e-7)
    for variance, sd in (("sigma2", "sigma"), ("var_s(z)", "sd_s(z)")):
        assert_allclose(q[variance].expect(np.sqrt), raw.mean[sd], rtol=1e-7)


def test_q_densities_are_saved(raw):
    assert pickle.loads(pickle.dumps(raw)).q_densities()["nu"].args == raw.q_densities()["nu"].args


def test_a_state_without_q_densities_opens_and_says_so(raw):
    state = state_of(raw, Scope(True, portable=False))
    state["mean_field"] = None  # as the step from an early file leaves it
    with pytest.raises(ValueError, match="did not keep them"):
        from_state(state).q_densities()


def test_a_refined_posterior_does_not_pass_the_raw_densities_off_as_its_own():
    posterior = mixreg.SkewTModel(samples.simulated(*samples.SKEW_T, 150)["y"]).fit_vmp(draws=1000, rng=0)
    with pytest.raises(ValueError, match="refine=False"):
        posterior.q_densities()
