"""Models, fits and predictions with random effects survive being saved and copied."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from grouped_fits import STRUCTURES, count_fit, count_model, counts


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def saved_without_rows(result):
    file = io.BytesIO()
    copy.deepcopy(result).save(file, remove_data=True)
    return pickle.loads(file.getvalue())


def assert_same_answers(result, other):
    rows = counts()[::40]
    for random in ("fitted", "zero", "average"):
        found, expected = (x.get_prediction(rows, random=random) for x in (other, result))
        np.testing.assert_allclose([found.predicted, found.se], [expected.predicted, expected.se], rtol=1e-10)
    pd.testing.assert_frame_equal(other.variance_components, result.variance_components)
    for name, errors in result.random_effects_se.items():
        pd.testing.assert_frame_equal(other.random_effects_se[name], errors)


@pytest.mark.parametrize("route", [pickled, copy.deepcopy, saved_without_rows])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_fit_gives_the_same_answers_afterwards(structure, route):
    assert_same_answers(count_fit(structure), route(count_fit(structure)))


@pytest.mark.parametrize("route", [pickled, saved_without_rows])
def test_a_balanced_fit_with_computed_terms_keeps_its_answers(engine, route):
    result = count_model("x + (1 | I(g // 2)) + (0 + center(x) | g)").fit(balance="total")
    assert_same_answers(result, route(result))


@pytest.mark.parametrize("nodes", [None, 1])
def test_a_loaded_fit_refits_by_its_own_integral(nodes):
    result = count_fit("single", nodes)
    assert pickled(result).lr_test("x = 0.5").statistic == pytest.approx(result.lr_test("x = 0.5").statistic, abs=1e-7)


def test_a_fit_without_rows_does_not_grow_with_them():
    sizes = [
        len(pickle.dumps(saved_without_rows(count_model("x + (1 | g)", pd.concat([counts()] * k)).fit(nodes=1))))
        for k in (1, 10)
    ]
    assert sizes[1] < sizes[0] + 500


@pytest.mark.parametrize("route", [pickled, copy.deepcopy])
def test_a_model_keeps_its_likelihood(route):
    result = count_fit("nested")
    assert route(result.model).loglike(result.params) == pytest.approx(result.llf, abs=1e-8)


@pytest.mark.parametrize("random", ["fitted", "zero", "average"])
def test_predictions_and_laws_keep_their_choice_of_effects(random):
    result, rows = count_fit("slopes"), counts()[:2]
    prediction, law = result.get_prediction(rows, random=random), result.get_distribution(rows, random=random)
    pd.testing.assert_frame_equal(pickled(prediction).summary_frame(), prediction.summary_frame())
    np.testing.assert_allclose(pickled(law).cdf(5), law.cdf(5))
    effects = result.get_margeff(random=random)
    pd.testing.assert_frame_equal(pickled(effects).summary_frame(), effects.summary_frame())
