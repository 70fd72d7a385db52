"""The scikit-learn regressor."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
import sklearn.exceptions
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import TweedieRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mixreg
from mixreg.exceptions import SpikeError, warn
from mixreg.sklearn import MixtureRegressor

LAWS = {
    "gega": ("gega", "invgamma"),
    "pig": ("pig", None),
    "nef": ("nef", "invgauss"),
    "skew_t": ("skewt", None),
    "counts": ("poisson", "invgauss"),
}
every_model = pytest.mark.parametrize("name", LAWS)


def data(name="gega"):
    frame = samples.simulated(*LAWS[name], size=300)
    return frame, frame[["x", "z"]], frame["y"]


def encoded(name="gega", **options):
    encoder = OneHotEncoder(handle_unknown="ignore", **options)
    columns = make_column_transformer((encoder, ["g"]), (StandardScaler(), ["x"]), sparse_threshold=1)
    return make_pipeline(columns, MixtureRegressor(name))


class InSupport(MixtureRegressor):
    """Moves the checks' responses to proportions or counts, which no tag can ask for."""

    def fit(self, X, y, sample_weight=None):
        values = np.asarray(y)
        if values.dtype.kind in "fiuO" and y is not None and np.isfinite(values := values.astype(float)).all():
            y = values / (values + 10) if self.model == "pig" else np.round(values)
        return super().fit(X, y, sample_weight)

    def predict(self, X):
        mean = super().predict(X)
        return 10 * mean / (1 - mean) if self.model == "pig" else mean


EXACT = "The features fit the response exactly, so the likelihood has no maximum."
SPIKE = "A few tied responses give the likelihood only infinite spikes."
FIT_EXACTLY = dict.fromkeys(
    [
        "check_sample_weights_shape",
        "check_sample_weights_not_overwritten",
        "check_sample_weight_equivalence_on_dense_data",
        "check_sample_weight_equivalence_on_sparse_data",
    ],
    EXACT,
)
RIDGE = "With 15 rows for 8 parameters the likelihood rises along a ridge, and these tests take a warning for an error."
TIED = ["check_estimators_dtypes", "check_sample_weights_pandas_series", "check_sample_weights_not_an_array"]
EXPECTED_FAILURES = {
    "gega": FIT_EXACTLY,
    "pig": FIT_EXACTLY,
    "counts": {},
    "skew_t": FIT_EXACTLY | {"check_regressors_no_decision_function": EXACT},
    "nef": FIT_EXACTLY
    | {"check_regressors_no_decision_function": EXACT}
    | dict.fromkeys(TIED, SPIKE)
    | {"check_n_features_in_after_fitting": RIDGE},
}


def first_cause(error):
    earlier = error.__cause__ or error.__context__
    return error if earlier is None or isinstance(error, SpikeError) else first_cause(earlier)


@pytest.mark.parametrize(
    "name", ["gega", *(pytest.param(name, marks=pytest.mark.study) for name in LAWS if name != "gega")]
)
@pytest.mark.slow
def test_scikit_learns_checks_pass_wherever_there_is_a_maximum(name):
    regressor = InSupport(name) if name in ("pig", "counts") else MixtureRegressor(name)
    for outcome in check_estimator(regressor, expected_failed_checks=EXPECTED_FAILURES[name], on_skip=None):
        if outcome["status"] == "xfail":
            cause = first_cause(outcome["exception"])
            says = "has a ridge" if outcome["expected_to_fail_reason"] == RIDGE else "exactly, so it has no spread"
            assert isinstance(cause, SpikeError) or says in str(cause)


@pytest.mark.parametrize("name", ["pig", pytest.param("counts", marks=pytest.mark.study)])
def test_on_the_checks_own_responses_only_the_support_fails(name):
    outcomes = check_estimator(MixtureRegressor(name), on_skip=None, on_fail=None)
    causes = [str(first_cause(one["exception"])) for one in outcomes if one["status"] == "failed"]
    assert causes
    assert all(cause.startswith("The response 'y' must be") for cause in causes)


def test_feature_names_are_checked_as_scikit_learn_asks():
    check_dataframe_column_names_consistency("MixtureRegressor", MixtureRegressor())


@every_model
def test_means_and_quantiles_are_the_models(name):
    frame, X, y = data(name)
    fit = samples.fit(
        samples.model(*LAWS[name], "y ~ x + z", frame), balance=None if name in ("nef", "skew_t") else "total"
    )
    ours = MixtureRegressor(name).fit(X, y)
    assert_allclose(ours.predict(X), fit.predict(), rtol=1e-6)
    assert_allclose(ours.predict_quantiles(X[:9], [0.1, 0.9]), fit.predict(X[:9], which="quantile", q=[0.1, 0.9]), 1e-6)


@every_model
def test_the_coefficients_give_the_mean_through_the_link(name):
    frame, _, y = data(name)
    X = pd.get_dummies(frame[["x", "g"]], dtype=float)
    ours, rows = MixtureRegressor(name).fit(X, y), X + np.random.default_rng(0).normal(size=X.shape)
    inverse = {"gega": np.exp, "counts": np.exp, "pig": special.expit}.get(name, np.asarray)
    assert_allclose(ours.predict(rows), inverse(rows @ ours.coef_ + ours.intercept_), atol=1e-10)


@pytest.mark.parametrize("name", ["gega", "pig", "counts"])
def test_the_default_mean_adds_up(name):
    _, X, y = data(name)
    assert_allclose(MixtureRegressor(name).fit(X, y).predict(X).sum(), y.sum())


@pytest.mark.parametrize("balance", [None, "glm"])
def test_mixing_and_balance_reach_the_model(balance):
    frame, X, y = data()
    fit = samples.fit(samples.model("gega", "invgauss", "y ~ x + z", frame), balance=balance)
    assert_allclose(MixtureRegressor(mixing="invgauss", balance=balance).fit(X, y).result_.params, fit.params, 1e-6)


@every_model
def test_a_weight_is_a_repetition_and_zero_is_none(name):
    frame, X, y = data(name)
    weights = frame["w"] - 1
    rows = frame.index.repeat(weights)
    weighted, repeated = MixtureRegressor(name).fit(X, y, weights), MixtureRegressor(name).fit(X.loc[rows], y[rows])
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-6)


@settings(max_examples=6)
@given(st.floats(-9, 6))
def test_the_scale_of_the_weights_changes_no_prediction(power):
    frame, X, y = data("skew_t")
    one, other = (MixtureRegressor("skew_t").fit(X, y, frame["w"] * scale) for scale in (1, 10**power))
    assert_allclose(one.predict(X), other.predict(X), atol=1e-6)


def test_the_callers_weights_are_not_changed():
    _, X, y = data()
    weights = np.full(len(y), 0.25)
    MixtureRegressor().fit(X, y, weights)
    assert_array_equal(weights, 0.25)


@pytest.mark.parametrize("weights", [np.ones(3), np.ones((300, 2)), np.zeros(300), -1.0, np.full(300, np.nan)])
def test_bad_weights_are_refused_by_name(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        MixtureRegressor().fit(*data()[1:], weights)


@pytest.mark.parametrize("is_sparse", [True, False])
def test_a_full_set_of_levels_is_the_formulas_factor(is_sparse):
    frame, _, y = data()
    pipeline = encoded(sparse_output=is_sparse).fit(frame, y)
    assert sparse.issparse(pipeline[0].transform(frame)) == is_sparse
    fit = mixreg.GeGaModel.from_formula("y ~ g + x", frame).fit(balance="total")
    assert_allclose(pipeline.predict(frame), fit.predict(), rtol=1e-6)


@pytest.mark.parametrize("categories", ["auto", [["c", "new", "a", "b"]]])
def test_an_unseen_level_is_the_average_of_the_rows_levels(categories):
    frame, _, y = data()
    pipeline = encoded(categories=categories).fit(frame, y)
    average = np.log(pipeline.predict(frame.assign(x=0.0))).mean()
    assert_allclose(np.log(pipeline.predict(frame[:1].assign(x=0.0, g="new"))), average)


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_of_zero_counts_does_not_drag_an_unseen_one_down(level):
    frame, _, y = data("counts")
    pipeline = encoded("counts").fit(frame, y * (frame["g"] != level))
    *seen, new = pipeline.predict(pd.DataFrame({"x": 0.0, "g": ["a", "b", "c", "new"]}))
    assert sorted(seen)[1] < new < max(seen)


@pytest.mark.parametrize("value", [0.0, 1.0, 0.1])
def test_a_constant_feature_has_no_effect(value):
    _, X, y = data()
    plain, padded = MixtureRegressor().fit(X, y), MixtureRegressor().fit(X.assign(const=value), y)
    assert_allclose(padded.predict(X.assign(const=7.0)), plain.predict(X))


def test_pandas_output_names_the_results_coefficients():
    frame, _, y = data()
    regressor = encoded(sparse_output=False).set_output(transform="pandas").fit(frame, y)[-1]
    assert regressor.result_.params["standardscaler__x"] == pytest.approx(regressor.coef_[-1])


def test_a_search_over_mixing_laws_is_quiet_at_a_limit():
    frame, _, _ = data()
    y = np.random.default_rng(0).uniform(1, 2, len(frame)) * np.exp(frame["x"])
    grid = {"mixtureregressor__mixing": ["invgamma", "invgauss"]}
    search = GridSearchCV(encoded(), grid, cv=2, error_score="raise").fit(frame, y)
    assert search.best_estimator_[-1].result_.limit


def test_cross_validation_is_quiet_with_rare_levels():
    frame, _, y = data()
    frame.loc[[0, 150, 299], "g"] = ["one", "two", "three"]
    scores = cross_val_score(encoded(), frame, y, cv=3, scoring="neg_mean_gamma_deviance", error_score="raise")
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("category", [ConvergenceWarning, sklearn.exceptions.ConvergenceWarning])
def test_no_convergence_warns_under_either_librarys_class(category, monkeypatch):
    monkeypatch.setattr("mixreg.models.stages.warn_of_ending", lambda *_: warn("Stopped.", ConvergenceWarning))
    with pytest.warns(category, match="Stopped"):
        MixtureRegressor().fit(*data()[1:])


def test_a_mean_that_does_not_exist_warns_when_it_is_asked_for():
    _, X, _ = data()
    regressor = MixtureRegressor("skew_t").fit(X, np.random.default_rng(0).standard_t(0.6, len(X)))
    with pytest.warns(mixreg.MeanWarning):
        assert np.isnan(regressor.predict(X)).all()


def test_a_pickled_pipeline_predicts_alike():
    frame, _, y = data()
    pipeline = clone(encoded()).fit(frame, y)
    assert_allclose(pickle.loads(pickle.dumps(pipeline)).predict(frame), pipeline.predict(frame), rtol=1e-12)


def test_a_failed_fit_leaves_no_earlier_one():
    _, X, y = data()
    regressor = MixtureRegressor().fit(X, y)
    with pytest.raises(ValueError, match="MixtureRegressor lacks it"):
        regressor.fit(X, y * (y > 1))
    with pytest.raises(sklearn.exceptions.NotFittedError):
        regressor.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gamma"}, "model must be one of"),
        ({"mixing": "normal"}, "mixing must be one of"),
        ({"model": "skew_t", "mixing": "gamma"}, "no choice of mixing"),
        ({"balance": True}, "balance must be 'auto'"),
        ({"model": "nef", "balance": "total"}, "gives a location"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MixtureRegressor(**options).fit(*data()[1:])


@pytest.mark.slow
def test_the_extras_are_imported_only_on_use():
    code = (
        "import sys, mixreg; assert not {'sklearn', 'arviz', 'xarray'} & set(sys.modules);"
        "assert not hasattr(mixreg, 'other'); mixreg.sklearn.MixtureRegressor()"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(mixreg.__file__).parents[1]).returncode == 0


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.delattr(mixreg, "sklearn")
    monkeypatch.delitem(sys.modules, "mixreg.sklearn")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match=r"mixreg\[sklearn\]"):
        _ = mixreg.sklearn


@pytest.mark.parametrize(("model", "kernel"), [("gega", "gega"), ("counts", "poisson"), ("nef", "nef")])
def test_with_no_mixing_it_is_scikit_learns_own_regressor(model, kernel):
    frame = samples.simulated(kernel, "gamma")
    features, peer = (
        frame[["x", "z"]],
        TweedieRegressor(power={"gega": 2, "counts": 1, "nef": 0}[model], alpha=0, tol=1e-10),
    )
    found = MixtureRegressor(model, "none", balance=None).fit(features, frame["y"])
    assert_allclose(found.coef_, peer.fit(features, frame["y"]).coef_, atol=1e-5)
