"""A design held as codes gives the answers of the same design written out."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.formula
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import mixreg
from mixreg.inputs.designs import coding
from mixreg.linalg.design import CodedDesign


def book(family=samples.GEGA, rows=1500, levels=80, seed=0):
    """`site` has levels of very uneven sizes, and some cells of `g` and `h` are empty."""
    rng, frame = np.random.default_rng(seed), samples.simulated(*family, rows, seed)
    shares = rng.exponential(size=levels) + 0.3
    frame["site"] = rng.choice([f"s{k}" for k in range(levels)], rows, p=shares / shares.sum())
    frame["k"], frame["t"] = rng.integers(0, 5, rows), rng.uniform(0.5, 2, rows)
    frame["h"] = np.where(frame["g"] == "a", rng.choice(["u", "v"], rows), rng.choice(["u", "v", "w"], rows))
    return frame


def both(make):
    """What `make` gives with every design of factors coded, and with none."""
    found = []
    for wide in (2, np.inf):
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            warnings.simplefilter("ignore", mixreg.LimitWarning)
            warnings.simplefilter("ignore", mixreg.MeanWarning)
            warnings.filterwarnings("ignore", "With .* rows for .* coefficients")
            patch.setattr(coding, "_WIDE", wide)
            patch.setattr(coding, "_LARGE", 1)
            found.append(make())
    return found


def is_coded(model):
    return isinstance(model.specification.dataset.designs[0], CodedDesign)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize(
    "terms",
    [
        "site + x",
        "0 + site + g",
        "C(site, Sum) + C(k, Poly) + C(g, Helmert)",
        "C(g, Treatment('b')) * C(k) + center(x)",
        "g * x + C(k):np.log(t) + site:center(z)",
        "g:bs(x, df=4) + bs(z, df=5)",
        "C(k):x:z + I(x > 0) * g + C(k > 2):I(t * (k == 1))",
        "C(g.map({'a': 'A', 'b': 'B'})) + C(k) + I(x.where(x < 2))",
        "C(pd.cut(x, [-9, 0, 1, 9])) + C(k, levels=[4, 3, 2, 1, 0])",
    ],
)
def test_the_columns_are_the_same(terms, engine, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    frame = book()
    frame.loc[[3, 50], ["site", "g"]] = None

    def make():
        model = mixreg.GeGaModel.from_formula(f"y ~ {terms}", frame, aliased="drop")
        return model, model.specification.rows(frame[:300].assign(z=frame["z"] / 2))

    (coded, new), (plain, known) = both(make)
    assert is_coded(coded) and not is_coded(plain)
    assert coded.exog_names == plain.exog_names
    assert_allclose(coded.exog, plain.exog, atol=1e-12)
    assert np.array_equal(new.complete, known.complete)
    assert_allclose(new.block.designs[0], known.block.designs[0], atol=1e-12)
    coefficients = np.arange(len(coded.exog.T))
    assert_allclose(coefficients @ new.block.designs[0], coefficients @ known.block.designs[0], atol=1e-9)


def assert_same(coded, plain):
    assert is_coded(coded.model)
    assert_allclose(coded.llf, plain.llf, rtol=1e-9)
    settled = np.isfinite(plain.bse)
    assert np.array_equal(np.isfinite(coded.bse), settled)
    assert_allclose(coded.params[settled], plain.params[settled], atol=1e-5, rtol=1e-5)
    assert_allclose(coded.bse[settled], plain.bse[settled], rtol=1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    family=st.sampled_from([samples.GEGA, samples.PIG, samples.POISSON, samples.NEF]),
    levels=st.sampled_from([30, 90]),
    weights=st.sampled_from([None, "freq_weights", "sampling_weights"]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_the_fit_its_errors_and_its_predictions_are_the_same(family, levels, weights, seed):
    frame, options = book(family, levels=levels, seed=seed), {weights: "w"} if weights else {}

    def make():
        fit = samples.model(*family, "y ~ site + g * h + g:x", frame, aliased="drop", **options).fit()
        return fit, fit.get_prediction(frame[:40]).summary_frame().iloc[:, :4]

    (coded, predicted), (plain, known) = both(make)
    assert_same(coded, plain)
    assert_allclose(predicted, known, rtol=1e-4, atol=1e-5)


FITS = {
    "skew-t": (samples.SKEW_T, {}, {}),
    "gig": (("poisson", "gig"), {}, {}),
    "a submodel": (samples.GEGA, {"submodels": {"alpha": "~ g + C(k)"}}, {}),
    "a wide submodel": (samples.POISSON, {"submodels": {"hurdle": "~ site"}}, {}),
    "an exposure": (samples.POISSON, {"exposure": "t"}, {}),
    "averages": (samples.GEGA, {"var_weights": "w"}, {}),
    "HC1": (samples.PIG, {}, {"cov_type": "HC1"}),
    "clusters": (samples.GEGA, {}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(1500) % 300}}),
    "HAC": (samples.GEGA, {}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
    "balanced": (samples.GEGA, {}, {"balance": "total"}),
    "a GLM's mean": (samples.POISSON, {}, {"balance": "glm"}),
    "constraints": (samples.GEGA, {}, {"constraints": "site[T.s1] = site[T.s2], x = 0.4, lam_Intercept = 1"}),
    "plain EM": (samples.PIG, {}, {"accelerate": False}),
}


@pytest.mark.parametrize("name", FITS)
def test_each_kind_of_fit_is_the_same(name):
    family, options, how = FITS[name]
    frame = book(family)
    assert_same(*both(lambda: samples.model(*family, "y ~ site + g + x", frame, **options).fit(**how)))


AFTERWARDS = {
    "llnull": lambda fit: fit.llnull,
    "summary": lambda fit: len(str(fit.summary())),
    "lr_test": lambda fit: fit.lr_test("x = 0.3").statistic,
    "score_test": lambda fit: fit.score_test("site[T.s1] = 0").statistic,
    "wald_test_terms": lambda fit: fit.wald_test_terms(scalar=True).table["statistic"],
    "lr_test_terms": lambda fit: fit.lr_test_terms()["statistic"],
    "profile": lambda fit: fit.get_shapes(method="profile")["lower"],
    "balance_test": lambda fit: fit.balance_test().statistic,
    "effects": lambda fit: fit.get_margeff(dummy=True).summary_frame(),
    "effects at the mean": lambda fit: fit.get_margeff(at="mean").summary_frame(),
    "effects by variable": lambda fit: fit.get_margeff(by="variable").summary_frame(),
    "influence": lambda fit: fit.get_influence().summary_frame(),
    "residuals": lambda fit: fit.resid_quantile,
    "evaluate": lambda fit: fit.evaluate(book()),
    "hessian": lambda fit: fit.model.hessian(fit.params),
    "score_obs": lambda fit: fit.model.score_obs(fit.params),
    "nesting": lambda fit: fit.compare_lr_test(mixreg.GeGaModel.from_formula("y ~ site", book()).fit())[0],
    "saving": lambda fit: pickle.loads(pickle.dumps(fit)).get_prediction().se,
}


@pytest.fixture(scope="module")
def fits():
    return both(lambda: mixreg.GeGaModel.from_formula("y ~ site + g + x", book()).fit())


@pytest.mark.parametrize("name", AFTERWARDS)
def test_what_follows_a_fit_is_the_same(fits, name):
    ask, remaining = AFTERWARDS[name], list(fits)
    found, known = both(lambda: np.asarray(ask(remaining.pop(0)), dtype=float))
    assert_allclose(found, known, rtol=2e-4, atol=1e-5)


def test_many_rows_search_a_sample_with_the_mean_held():
    frame = book(rows=20_000)
    assert_same(*both(lambda: mixreg.GeGaModel.from_formula("y ~ site + g + x", frame).fit()))


def test_an_ill_conditioned_number_keeps_its_digits():
    frame = book().eval("year = 2000 + z")
    assert_same(*both(lambda: mixreg.GeGaModel.from_formula("y ~ site + year + I(year ** 2)", frame).fit()))


def test_a_factor_within_another_is_refused_by_name():
    frame = book().assign(region=lambda f: f["site"] == "s7")
    with pytest.raises(ValueError, match="collinear") as caught:
        both(lambda: mixreg.GeGaModel.from_formula("y ~ site + region", frame))
    assert "site[T.s7]" in str(caught.value)


def test_an_exact_fit_is_refused():
    frame = book().assign(y=lambda f: 1.0 + f["site"].str[1:].astype(int))
    with pytest.raises(ValueError, match="exactly"):
        both(lambda: mixreg.GeGaModel.from_formula("y ~ site", frame))


def test_dask_partitions_have_cells_of_their_own():
    frame, formula = book(), "y ~ site + g * center(x)"
    found = mixreg.GeGaModel.from_formula(formula, dd.from_pandas(frame.sort_values("site"), 3, sort=False)).fit()
    samples.assert_same_fit(found, mixreg.GeGaModel.from_formula(formula, frame).fit(), rtol=1e-5)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_a_design(kind):
    frame = book()
    design = np.column_stack([np.ones(1500), pd.get_dummies(frame["site"], drop_first=True), frame["x"]]).astype(float)
    design[5, -1] = np.nan
    options = {"missing": "drop"}
    found = mixreg.GeGaModel(frame["y"], kind(design), submodels={"alpha": kind(design[:, [0, -1]])}, **options).fit()
    known = mixreg.GeGaModel(frame["y"], design, submodels={"alpha": design[:, [0, -1]]}, **options).fit()
    assert list(found.params.index) == list(known.params.index)
    assert_same(found, known)
    new = {"submodels": {"alpha": kind(design[:9, [0, -1]])}, "which": "quantile", "q": 0.5}
    assert_allclose(found.predict(kind(design[:9]), **new), known.predict(design[:9], **new), rtol=1e-5)


def test_threads_change_nothing(monkeypatch):
    frame, llfs = book(rows=140_000), []
    for count in "12":
        monkeypatch.setenv("MIXREG_NUM_THREADS", count)
        llfs.append(mixreg.GeGaModel.from_formula("y ~ site + x", frame).fit().llf)
    assert llfs[0] == llfs[1]


def test_an_identifier_is_refused_by_the_cap_on_columns():
    frame = samples.simulated(*samples.GEGA, 60_000).assign(policy=np.arange(60_000) // 3)
    with pytest.raises(ValueError, match=r"'C\(policy\)' would make about 20,000 columns, and the cap is 10,000"):
        mixreg.GeGaModel.from_formula("y ~ x + C(policy)", frame)


def test_two_levels_of_zeros_leave_their_contrast_unsettled():
    frame = book(samples.POISSON)
    frame["y"] *= ~frame["site"].isin(["s0", "s1"])
    for fit in both(lambda: mixreg.MixedPoissonModel.from_formula("y ~ site + x", frame).fit()):
        assert np.isnan(fit.bse["site[T.s1]"])
        assert np.isfinite(fit.bse["x"])
        assert "reference level" in fit.limit


def test_a_sandwich_that_was_not_asked_for_warns_of_a_level_with_one_row():
    frame = samples.simulated(*samples.GEGA, 3000)
    frame.loc[0, "g"] = "solo"
    with pytest.warns(Warning, match=r"g\[T.solo\]' are far too small"):
        mixreg.GeGaModel.from_formula("y ~ g + x", frame).fit(balance="glm")
