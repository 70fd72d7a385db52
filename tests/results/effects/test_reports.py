"""Ratios, average predictions, effects at chosen values, and a model's predictions at any parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import samples
import statsmodels.api as sm
from grouped_fits import count_fit, count_model, counts
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import mixreg

FRAME = samples.simulated(*samples.GEGA)


def costs(formula="y ~ g + x", frame=FRAME, how=None, **options):
    return samples.fit(samples.model(*samples.GEGA, formula, frame, **options), **(how or {}))


def delta_method(fit, function):
    """The errors of a function of `params`, as an outside tool would take them."""
    gradient = np.atleast_2d(approx_fprime(fit.params.to_numpy(), function, centered=True))
    return np.sqrt(np.diag(gradient @ fit.cov_params().to_numpy() @ gradient.T))


@pytest.mark.parametrize("family", [samples.GEGA, samples.PIG, samples.POISSON])
def test_ratios_are_exp_of_the_means_coefficients(family):
    fit = samples.fit(samples.model(*family, "y ~ g + x", samples.simulated(*family)), cov_type="HC1", use_t=True)
    expected = np.c_[np.exp(fit.params), np.exp(fit.conf_int(0.1)), fit.pvalues][:4]
    assert_allclose(fit.ratios(0.1)[["ratio", "lower", "upper", "pvalue"]], expected)


def test_ratios_leave_out_smooths_and_random_effects():
    assert list(count_model("z + s(x) + (1 | g)").fit().ratios().index) == ["Intercept", "z"]


@pytest.mark.parametrize("link", [sm.families.links.Probit(), sm.families.links.CLogLog()])
def test_other_links_have_no_ratios(link):
    fit = samples.model(*samples.PIG, "y ~ x", samples.simulated(*samples.PIG), link=link).fit()
    with pytest.raises(ValueError, match="only under a log or logit link"):
        fit.ratios()


@pytest.mark.parametrize("question", [{}, {"which": "quantile", "q": 0.9}, {"which": "sf", "u": 3.0}], ids=str)
@pytest.mark.parametrize("how", [{}, {"cov_type": "HC0"}, {"balance": "total"}], ids=str)
def test_averages_by_level_have_the_delta_methods_errors(question, how):
    fit = costs(how=how, submodels={"alpha": "~ z"})

    def averages(params):
        return pd.Series(fit.model.predict(params, FRAME, **question)).groupby(FRAME["g"]).mean().to_numpy()

    found = fit.get_prediction(FRAME, average=True, by="g", **question)
    assert list(found.row_labels) == list("abc")
    assert_allclose(found.predicted, averages(fit.params))
    assert_allclose(found.se, delta_method(fit, averages), rtol=1e-5)


def test_the_average_of_a_balanced_fit_is_the_observed_one():
    assert costs(how={"balance": "total"}).get_prediction(average=True).predicted == pytest.approx(FRAME["y"].mean())


@pytest.mark.parametrize("kind", ["freq_weights", "sampling_weights"])
def test_weights_count_on_the_fits_rows_and_by_name_on_new_ones(kind):
    fit = costs(**{kind: "w"})
    for rows in (None, FRAME):
        found = fit.get_prediction(rows, average=True).predicted
        assert found == pytest.approx(np.average(fit.predict(), weights=FRAME["w"]))
    for plain in (
        fit.get_prediction(FRAME.drop(columns="w"), average=True),
        fit.get_prediction(average=True, agg_weights=1),
    ):
        assert plain.predicted == pytest.approx(fit.predict().mean())


@pytest.mark.parametrize("by", ["z > 0", "labels"])
def test_incomplete_and_unlabelled_rows_are_left_out(by):
    fit, rows = costs(), FRAME.assign(x=FRAME["x"].mask(FRAME.index < 9), labels=FRAME["g"].mask(FRAME.index > 300))
    labels = rows["labels"] if by == "labels" else rows["z"] > 0
    found = fit.get_prediction(rows, average=True, by="labels" if by == "labels" else labels.to_numpy())
    assert_allclose(found.predicted, fit.predict(rows).groupby(labels).mean())


def test_the_fits_rows_can_go_by_columns_that_it_did_not_use():
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index < 9))
    fit = costs("y ~ x", frame)
    found = fit.get_prediction(average=True, by=["g", "w"]).summary_frame()["predicted"]
    pd.testing.assert_series_equal(found, fit.predict().groupby([frame["g"], frame["w"]]).mean(), check_names=False)


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
def test_groups_of_one_row_have_the_errors_of_single_predictions(random):
    fit, rows = count_fit("crossed"), counts().iloc[::3]
    found = fit.get_prediction(rows, average=True, by=np.arange(len(rows)), random=random)
    assert_allclose(found.se, fit.get_prediction(rows, random=random).se, rtol=1e-6)


def test_a_saved_average_is_the_same():
    found = costs().get_prediction(average=True, by="g")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).summary_frame(), found.summary_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "g"}, "need average=True"),
        ({"average": True, "by": "nowhere"}, "no column 'nowhere'"),
        ({"average": True, "by": ["g", "nowhere"]}, "names of the data's columns"),
        ({"average": True, "agg_weights": "z"}, "not negative"),
        ({"average": True, "agg_weights": 0}, "nothing to average"),
    ],
)
def test_a_mistaken_average_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        costs().get_prediction(**options)


def test_dask_rows_have_no_average_and_no_marginal_means():
    fit = costs(frame=pytest.importorskip("dask.dataframe").from_pandas(FRAME, 2))
    for call in (lambda: fit.get_prediction(average=True), lambda: fit.marginal_means("g")):
        with pytest.raises(ValueError, match="in a Dask frame"):
            call()
    assert_allclose(fit.ratios(), costs().ratios(), rtol=1e-5)


@pytest.mark.parametrize("formula", ["y ~ g + x + z", "y ~ g * x + I(x ** 2) + z", "y ~ g + s(x, by=g) + z"])
@pytest.mark.parametrize("chosen", [{"x": 1.5}, {"x": 9.0, "g": "b"}], ids=str)
@pytest.mark.slow
def test_effects_at_chosen_values_are_differences_of_predictions(formula, chosen):
    fit, rows = costs(formula), FRAME.assign(**chosen)

    def effects(params):
        def average(**values):
            return fit.model.predict(params, rows.assign(**values)).mean()

        slope = (average(x=chosen["x"] + 1e-4) - average(x=chosen["x"] - 1e-4)) / 2e-4
        return np.array([slope, average(g="c") - average(g="a")])

    found = fit.get_margeff(by="variable", atexog=chosen).summary_frame().loc[["x", "g[c - a]"]]
    assert_allclose(found["dy/dx"], effects(fit.params), rtol=1e-4)
    assert_allclose(found["Std. Err."], delta_method(fit, effects), rtol=2e-3)


def test_an_exposure_can_be_held():
    fit = count_model("x", exposure="t").fit()
    expected = fit.params["x"] * fit.predict(exposure=1).mean()
    assert fit.get_margeff({"t": 1}, by="variable").margeff == pytest.approx(expected)


@pytest.mark.parametrize(
    ("chosen", "message"), [({"age": 1}, "not among"), ({"g": "q"}, "no level 'q'"), ({"x": [1, 2]}, "one value")]
)
def test_a_mistaken_value_is_explained(chosen, message):
    with pytest.raises(ValueError, match=message):
        costs().get_margeff(by="variable", atexog=chosen)


@pytest.mark.parametrize("kind", [lambda rows: rows, lambda rows: rows[["y", "x"]], lambda rows: rows.to_dict("list")])
def test_a_model_predicts_for_a_frame(kind):
    fit = costs("y ~ np.exp(x)")
    assert_allclose(fit.model.predict(fit.params, kind(FRAME)), fit.predict())


@pytest.mark.parametrize("names", [["Intercept", "np.exp(x)"], ["const", "x"], [0, 1]])
def test_a_labelled_design_is_still_a_design(names):
    fit = costs("y ~ np.exp(x)")
    assert_allclose(fit.model.predict(fit.params, pd.DataFrame(fit.model.exog, columns=names)), fit.predict())


def test_a_frame_that_lacks_a_variable_is_explained():
    fit = costs()
    with pytest.raises(ValueError, match="lack the column"):
        fit.model.predict(fit.params, FRAME[["x"]])


def test_the_exported_classes_are_those_that_users_meet():
    assert isinstance(costs(), mixreg.MixregResults)
    with pytest.raises(mixreg.MissingValuesError):
        costs(frame=FRAME.assign(x=FRAME["x"].mask(FRAME.index < 9)), missing="raise")
    with pytest.raises(mixreg.SpikeError):
        costs("y ~ g", FRAME.assign(y=FRAME["y"].mask(FRAME["g"] == "a", 2.0)), submodels={"alpha": "~ g"})
