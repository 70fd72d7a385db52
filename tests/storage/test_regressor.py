"""The regressor is pickled as plain state, and still serves wherever scikit-learn and joblib pickle it."""

import copy
import pickle
import subprocess
import sys

import joblib
import public_objects
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from mixreg.sklearn import MixtureRegressor

FRAME = public_objects.rows("poisson", "gamma")
X, Y = FRAME[["x", "z"]], FRAME["y"]


@pytest.fixture
def regressor():
    return MixtureRegressor("counts", "gamma").fit(X, Y)


def test_joblib_saves_it(regressor, tmp_path):
    joblib.dump(regressor, tmp_path / "regressor")
    assert_array_equal(joblib.load(tmp_path / "regressor").predict(X), regressor.predict(X))


def test_a_clone_of_a_loaded_one_has_its_settings_and_no_fit(regressor):
    assert vars(clone(pickle.loads(pickle.dumps(regressor)))) == {
        "model": "counts",
        "mixing": "gamma",
        "balance": "auto",
        "power": None,
        "alpha": 0,
        "l1_ratio": 0,
    }


@pytest.mark.slow
def test_it_opens_where_nothing_has_been_imported(regressor):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).intercept_)"
    run = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(regressor), capture_output=True, check=True)
    assert float(run.stdout) == regressor.intercept_


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.study)])
def test_a_search_can_be_pickled(workers):
    grid = {"mixing": ["gamma", "invgauss"]}
    search = GridSearchCV(MixtureRegressor("counts"), grid, cv=2, n_jobs=workers, error_score="raise").fit(X, Y)
    expected = MixtureRegressor("counts", **search.best_params_).fit(X, Y).predict(X)
    assert_allclose(pickle.loads(pickle.dumps(search)).predict(X), expected, rtol=1e-12)


def test_it_keeps_a_request_for_metadata(regressor):
    with sklearn.config_context(enable_metadata_routing=True):
        other = pickle.loads(pickle.dumps(regressor.set_fit_request(sample_weight="cases")))
        assert other.get_metadata_routing().fit.requests == {"sample_weight": "cases", "var_weights": None}


class Labelled(MixtureRegressor):
    def __init__(self, label=""):
        super().__init__("counts")
        self.label = label


def test_a_subclass_stays_itself():
    regressor = Labelled("claims").fit(X, Y)
    other = copy.deepcopy(regressor)
    assert (type(other), other.label) == (Labelled, "claims")
    assert_array_equal(other.predict(X), regressor.predict(X))
