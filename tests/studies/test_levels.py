"""Do tests on clusters, on a boundary and in small samples hold their level, or say that they do not?"""

import numpy as np
import pandas as pd
import pytest
import samples

import mixreg
from mixreg.exceptions import held_warnings

pytestmark = pytest.mark.study


def rate(pvalues, label):
    found = np.mean(np.array(pvalues) < 0.05, axis=0)
    print(label, found)
    return found


@pytest.mark.parametrize("clusters", [(25, 12), (40, 20), (100, 100), (20,), (50,)])
def test_clustered_joint_tests_hold_their_level_or_warn(clusters):
    rng, pvalues, silent, slopes = np.random.default_rng(1), [], [], np.eye(7)[1:6]
    for _ in range(400):
        design = np.c_[np.ones(400), rng.normal(size=(400, 5))]
        groups = np.column_stack([rng.integers(size, size=400) for size in clusters])
        model = mixreg.PIGModel(samples.response(rng, "pig", None, np.zeros(400)), design)
        with held_warnings() as held:
            fit = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
            tests = [fit.wald_test(slopes), fit.score_test(slopes)]
        with held_warnings():
            safe = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "conservative": True}, use_t=True)
            pvalues.append([float(test.pvalue) for test in (*tests, safe.wald_test(slopes))])
        silent.append(1.0 if held else pvalues[-1][0])
    wald, score, conservative = rate(pvalues, f"{clusters}: Wald, score and conservative")
    assert conservative < 0.07
    assert rate(silent, "Wald with no warning") < 0.11
    assert wald < 0.25
    assert len(clusters) == 2 or score < 0.07


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z"])
def test_the_boundary_test_of_zero_inflation(formula):
    pvalues = []
    for seed in range(400):
        frame = samples.simulated("poisson", "gamma", seed=seed)
        plain = samples.fit(samples.model("poisson", "gamma", "y ~ x", frame))
        inflated = samples.fit(samples.model("poisson", "gamma", formula, frame, submodels={"zero": "~ 1"}))
        pvalues.append(inflated.compare_lr_test(plain)[1])
    assert 0.02 < rate(pvalues, formula) < 0.08


def test_type_2_tests_of_a_factor_beside_a_real_effect():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(1600):
        frame = pd.DataFrame({"x": rng.normal(3, 1, 300), "g": rng.choice(list("abc"), 300, p=[0.2, 0.3, 0.5])})
        frame["y"] = samples.response(rng, "pig", None, 0.4 * frame["x"].to_numpy() - 1)
        fit = mixreg.PIGModel.from_formula("y ~ g * x", frame).fit()
        pvalues.append(
            [table.loc["g", "pvalue"] for table in (fit.lr_test_terms(type=2), fit.wald_test_terms(type=2).table)]
        )
    assert np.all(np.abs(rate(pvalues, "LR and Wald") - 0.05) < 0.02)


def test_the_bootstrap_of_a_small_sample_of_proportions():
    rng, pvalues = np.random.default_rng(3), []
    for _ in range(300):
        x = samples.response(rng, "pig", None, np.zeros(6))
        pvalues.append(mixreg.stats.pig_symmetry_test(x, bootstrap=19, rng=rng).pvalue - 1e-9)  # 1/20 rejects
    assert 0.02 < rate(pvalues, "bootstrap") < 0.08
