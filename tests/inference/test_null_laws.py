"""Likelihood-ratio tests whose p-value does not come from chi-square."""

import pytest
import samples
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from mixreg import stats as tools


def counts(formula="y ~ x", zero=None, mixing="gamma"):
    frame = samples.simulated("poisson", "gamma")
    frame.loc[:59, "y"] = 0
    return samples.fit(samples.model("poisson", mixing, formula, frame, submodels={"zero": zero} if zero else None))


@pytest.mark.parametrize(("formula", "df"), [("y ~ x", 1), ("y ~ x + g", 3)])
def test_constant_inflation_has_a_boundary_pvalue(formula, df):
    inflated, plain = counts(formula, "~ 1"), counts()
    value = 2 * (inflated.llf - plain.llf)
    expected = (stats.chi2.sf(value, df) + (stats.chi2.sf(value, df - 1) if df > 1 else 0)) / 2
    assert_allclose(inflated.compare_lr_test(plain), (value, expected, df))


@pytest.mark.slow
def test_inflation_with_covariates_has_a_bootstrap_pvalue(monkeypatch):
    monkeypatch.setattr("mixreg.results.hypotheses.likelihood_tests._REPLICATES", 4)
    inflated, plain = counts(zero="~ w"), counts()
    assert inflated.compare_lr_test(plain, rng=0) == inflated.compare_lr_test(plain, 4, rng=0)


def test_a_mass_that_no_row_needs_has_a_pvalue_of_one():
    frame = samples.simulated(*samples.PIG)
    frame.loc[:20, "y"] = 0
    both, one = (
        samples.fit(samples.model(*samples.PIG, "y ~ x", frame, submodels=dict.fromkeys(masses, "~ 1")))
        for masses in (["zero", "one"], ["zero"])
    )
    assert_allclose(both.compare_lr_test(one), (0, 1, 1), atol=1e-6)


@pytest.mark.parametrize("larger", [{"zero": "~ 0 + z"}, {"zero": "~ 1", "mixing": "invgauss"}])
def test_inflation_that_cannot_become_the_plain_model_is_refused(larger):
    with pytest.raises(ValueError, match="not nested"):
        counts(**larger).compare_lr_test(counts())


def count_fit(formula, frame=None, **options):
    frame = samples.simulated("poisson", "gamma") if frame is None else frame
    return samples.fit(samples.model("poisson", "gamma", formula, frame, **options))


@pytest.mark.parametrize(
    ("formula", "larger", "smaller"),
    [
        ("y ~ x", {"hurdle": "~ 1"}, None),
        ("y ~ x", {"hurdle": "~ x"}, None),
        ("y ~ w", {"hurdle": "~ w"}, None),
        ("y ~ g", {"hurdle": "~ C(w)"}, None),
        ("y ~ x", {"hurdle": "~ x"}, {"zero": "~ 1"}),
        ("y ~ x", {"hurdle": "~ 1"}, {"zero": "~ 1"}),
        ("y ~ x", {"zero": "~ g"}, {"hurdle": "~ 1"}),
    ],
)
def test_a_count_hurdle_is_not_nested_with_the_plain_or_inflated_model(formula, larger, smaller):
    one, other = count_fit(formula, submodels=larger), count_fit(formula, submodels=smaller)
    with pytest.raises(ValueError, match=r"not nested.*a hurdle"):
        one.compare_lr_test(other)
    assert 0 < tools.vuong_test(one, other).pvalue < 1  # and no warning


@pytest.mark.parametrize(("terms", "smaller", "df"), [("1", None, 1), ("g", None, 3), ("g", {"zero": "~ 1"}, 2)])
def test_a_hurdle_with_a_level_for_each_cell_contains_them(terms, smaller, df, engine):
    one, other = (count_fit(f"y ~ {terms}", submodels=parts) for parts in ({"hurdle": f"~ {terms}"}, smaller))
    value = 2 * (one.llf - other.llf)
    assert_allclose(one.compare_lr_test(other), (value, stats.chi2.sf(value, df), df))


def test_an_exposure_splits_the_cells_of_a_hurdle():
    one, other = (count_fit("y ~ g", submodels=parts, exposure="w") for parts in ({"hurdle": "~ g"}, None))
    with pytest.raises(ValueError, match="not nested"):
        one.compare_lr_test(other)


def test_two_hurdles_differ_by_their_logistic_regressions():
    frame = samples.simulated("poisson", "gamma")
    one, other = (count_fit("y ~ x", submodels={"hurdle": terms}) for terms in ("~ z", "~ 1"))
    logit = sm.Logit(frame["y"] == 0, sm.add_constant(frame["z"])).fit(disp=False)
    assert_allclose(one.compare_lr_test(other), (logit.llr, logit.llr_pvalue, 1), atol=1e-5)


def seen_through(kind):
    frame = samples.simulated("poisson", "gamma")
    frame.loc[:59, "y"] = 0
    if kind == "censored":
        return frame.assign(y=frame["y"].clip(upper=5), side=1 * (frame["y"] >= 5)), {"censoring": "side"}
    if kind == "positive":
        return frame.query("y > 0"), {"truncation": (1, None)}
    return frame.query("y <= 6"), {"truncation": (None, 6)}


@pytest.mark.parametrize("kind", ["censored", "positive", "small"])
def test_censored_and_truncated_counts_nest_only_when_seen_alike(kind):
    frame, seen = seen_through(kind)
    larger = count_fit("y ~ x + z", frame, **seen)
    assert_allclose(larger.compare_lr_test(count_fit("y ~ x", frame, **seen)), [*larger.lr_test("z = 0")], atol=1e-5)
    with pytest.raises(ValueError, match="censoring or truncation"):
        larger.compare_lr_test(count_fit("y ~ x", frame))


@pytest.mark.parametrize("kind", ["censored", "small"])
def test_inflation_of_censored_and_truncated_counts_has_a_boundary_pvalue(kind):
    frame, seen = seen_through(kind)
    inflated, plain = (count_fit("y ~ x", frame, submodels=parts, **seen) for parts in ({"zero": "~ 1"}, None))
    value = 2 * (inflated.llf - plain.llf)
    assert_allclose(inflated.compare_lr_test(plain), (value, stats.chi2.sf(value, 1) / 2, 1))


@pytest.mark.parametrize("family", [samples.GEGA, samples.PIG])
def test_a_mass_that_no_row_can_come_from_leaves_the_pvalue_alone(family):
    frame = samples.simulated(*family)
    with_mass, without, plain = (
        samples.fit(samples.model(*family, formula, frame, submodels=parts))
        for formula, parts in [("y ~ x + z", {"zero": "~ w"}), ("y ~ x + z", None), ("y ~ x", None)]
    )
    assert_allclose(with_mass.compare_lr_test(plain)[:2], without.compare_lr_test(plain)[:2], atol=1e-5)


def test_vuongs_test_warns_of_inflation():
    with pytest.warns(SpecificationWarning, match="nested"):
        tools.vuong_test(counts(zero="~ 1"), counts())
