"""Sandwiches that allow for leverage, intervals that allow for clusters, and influence in small groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
import statsmodels.formula.api as smf
from grouped_fits import grouped
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import mixreg

SLOPES = np.r_[0.1, 0.2, 0.3, 0.2, 0.4, 0.6, -0.1, -0.2, -0.3]


def rating_table(seed):
    rng, (a, b, c) = np.random.default_rng(seed), np.indices((4, 4, 4)).reshape(3, -1)
    claims = np.ceil(rng.lognormal(3.5, 1, 64))
    severity = np.exp(0.1 * a + 0.2 * b - 0.1 * c) * rng.gamma(0.8 * claims, 1 / (0.8 * claims))
    return pd.DataFrame({"y": severity, "a": a, "b": b, "c": c, "claims": claims})


def rating_model(rows):
    return mixreg.GeGaModel.from_formula("y ~ C(a) + C(b) + C(c)", rows, mixing="none", var_weights="claims")


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_the_normal_has_the_errors_of_least_squares(cov_type):
    rows = samples.simulated("nef", "invgauss", size=40)
    found = mixreg.NEFModel.from_formula("y ~ x + g", rows, mixing="none").fit(cov_type=cov_type)
    assert_allclose(found.bse[:-1], smf.ols("y ~ x + g", rows).fit(cov_type=cov_type).bse, rtol=1e-6)


def test_a_glm_mean_has_the_leverage_of_the_glm():
    rows = rating_table(0)
    family = sm.families.Gamma(sm.families.links.Log())
    glm = smf.glm("y ~ C(a) + C(b) + C(c)", rows, family=family, var_weights=rows["claims"]).fit(tol=1e-12)
    scores = glm.model.score_obs(glm.params, scale=1) / (1 - glm.get_hat_matrix_diag(observed=False))[:, None]
    bread = np.linalg.inv(glm.model.hessian(glm.params, scale=1))
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert_allclose(rating_model(rows).fit(balance="glm", cov_type="HC3").bse[:10], expected, rtol=1e-5)


def test_a_rating_table_points_to_hc3():
    with pytest.warns(ValueWarning, match="With 64 rows for 10 coefficients.*cov_type='HC3'"):
        rating_model(rating_table(0)).fit(balance="glm")


@pytest.mark.study
def test_hc3_covers_the_slopes_of_a_rating_table():
    covered = {"HC0": [], "HC3": []}
    for seed in range(400):
        for cov_type, found in covered.items():
            fit = rating_model(rating_table(seed)).fit(balance="glm", cov_type=cov_type)
            found.append(np.abs(fit.params[1:10] - SLOPES) < 1.96 * fit.bse[1:10])
    print({cov_type: np.mean(found) for cov_type, found in covered.items()})
    assert np.mean(covered["HC0"]) < 0.92 < 0.93 < np.mean(covered["HC3"]) < 0.975


def test_conservative_two_way_errors_are_not_below_either_one_way_and_end_the_warning():
    rows, rng = samples.simulated(*samples.GEGA, size=800), np.random.default_rng(0)
    rows = rows.assign(a=rng.integers(100, size=800), b=rng.integers(100, size=800))
    model, hypothesis = samples.model(*samples.GEGA, "y ~ x + z + g", rows), "z = 0, g[T.b] = 0, g[T.c] = 0"

    def fit(groups, **more):
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups, **more})

    with pytest.warns(ValueWarning, match="'conservative': True"):
        plain = fit(["a", "b"]).wald_test(hypothesis).statistic
    safe = pickle.loads(pickle.dumps(fit(["a", "b"], conservative=True)))
    assert safe.wald_test(hypothesis).statistic < min(plain, *(fit(x).wald_test(hypothesis).statistic for x in "ab"))
    assert (fit("a", conservative=True).bse > fit("a").bse).all()


def _widths(table):
    return np.log(table["upper"] / table["lower"]).to_numpy()


def test_calibration_of_people_who_are_repeated_is_that_of_the_people():
    people = samples.simulated(*samples.GEGA).assign(person=lambda x: x.index)
    rows = people.loc[people.index.repeat(3)]
    expected = samples.model(*samples.GEGA, "y ~ x", people).fit().calibration("g")[["ratio", "lower", "upper"]]
    model = samples.model(*samples.GEGA, "y ~ x", rows)
    clustered = pickle.loads(pickle.dumps(model.fit(cov_type="cluster", cov_kwds={"groups": "person"})))
    tables = [clustered.calibration("g", rows), clustered.calibration(rows["g"].to_numpy())]
    tables += [
        model.fit().calibration("g", groups=x) for x in ("person", rows["person"].to_numpy(), ["person", "person"])
    ]
    for table in tables:
        assert_allclose(table[expected.columns], expected, rtol=1e-6)
    assert_allclose(_widths(model.fit().calibration("g")), _widths(expected) / np.sqrt(3), rtol=0.02)
    with pytest.warns(SpecificationWarning, match="Pass groups="):
        clustered.calibration("g", rows.drop(columns="person"))


@pytest.mark.parametrize("random", ["average", "zero"])
def test_calibration_of_new_groups_is_clustered_by_them(random):
    fit = samples.model("poisson", "gamma", "y ~ x + (1 | g)", grouped(groups=40)).fit()
    new = grouped(groups=40, seed=1).assign(g=lambda x: x["g"] + 100, all=1)
    found = fit.calibration("all", new, random=random)
    assert_allclose(found, fit.calibration("all", new, random=random, groups="g"))
    assert _widths(found) > 1.3 * _widths(fit.calibration("all", new, random=random, groups=np.arange(len(new))))


@pytest.mark.filterwarnings("ignore:Laplace's approximation cannot be trusted")  # crossed, with groups of one row
@pytest.mark.parametrize(("terms", "mixing"), [("(1 | g)", "invgamma"), ("(1 | g) + (1 | h)", "none")])
def test_the_influence_of_a_row_in_a_small_group_is_near_that_of_a_refit(terms, mixing):
    rng, g = np.random.default_rng(0), np.r_[:150, 150 + np.arange(150) // 5]
    rows = pd.DataFrame({"g": g, "h": rng.integers(12, size=300), "x": rng.normal(size=300)})
    eta = 0.3 * rows["x"] + 1.5 * rng.normal(size=180)[g] + 0.5 * rng.normal(size=12)[rows["h"]] * ("h" in terms)
    rows["y"] = np.exp(eta) * rng.gamma(2, 0.5, 300) / rng.gamma(5, 0.25, 300)

    def fit(frame):
        return samples.model("gega", mixing, f"y ~ x + {terms}", frame).fit()

    whole = fit(rows)
    influence = whole.get_influence()
    assert influence.cooks_distance[0].max() < 0.5
    for row in (0, int(np.argmax(influence.cooks_distance[0][:150])), 200):
        change = ((whole.params - fit(rows.drop(row)).params) / whole.bse).to_numpy()
        assert np.linalg.norm(influence.dfbetas[row] - change) < 0.3 * np.linalg.norm(change) + 0.01


def test_the_influence_of_one_copy_of_a_weighted_row_is_that_of_a_repeated_row():
    rows = grouped(groups=40, size=2).assign(copies=np.resize([1, 2, 1], 80))
    repeated = rows.loc[rows.index.repeat(rows["copies"])]
    for nodes in (15, 1):
        weighted = samples.model("poisson", "none", "y ~ x + (1 | g)", rows, freq_weights="copies").fit(nodes=nodes)
        expected = samples.model("poisson", "none", "y ~ x + (1 | g)", repeated).fit(nodes=nodes).get_influence()
        assert_allclose(weighted.get_influence().d_params, expected.d_params[~repeated.index.duplicated()], atol=1e-5)
