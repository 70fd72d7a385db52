"""mixreg's models as a scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, Literal, Self, SupportsIndex

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning, ValueWarning

from .exceptions import LimitWarning, held_warnings, warn
from .inputs.designs.predictors import Columns
from .inputs.frames.types import Matrix, Vector
from .linalg.design import Sparse
from .models.base import MixregModel
from .models.binomial import BinomialModel
from .models.counts import MixedPoissonModel
from .models.gega import GeGaModel
from .models.nef import NEFModel
from .models.pig import PIGModel
from .models.skew_t import SkewTModel
from .models.tweedie import TweedieModel
from .results.fitted import Setting
from .results.results import MixregResultsWrapper
from .special.types import Array
from .storage.formats import State
from .storage.legacy.objects import regressor_fit
from .storage.pickling import KINDS, Kind, reduced

try:
    from sklearn import exceptions
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import Tags, check_array
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "mixreg.sklearn needs scikit-learn 1.6 or later. Install the extra mixreg[sklearn], with pip install "
        '".[sklearn]" in a clone.'
    ) from error

__all__ = ["MixtureRegressor"]

_MODELS: dict[str, Callable[..., MixregModel]] = {
    "gega": GeGaModel,
    "pig": PIGModel,
    "nef": NEFModel,
    "skew_t": SkewTModel,
    "counts": MixedPoissonModel,
    "tweedie": TweedieModel,
    "binomial": BinomialModel,
}
_WITH_MIXING = "gega", "nef", "counts", "tweedie", "binomial"
_OF_REAL_RESPONSES = "nef", "skew_t"
#: Those that older files lack, with their defaults.
_LATER_PARAMETERS = {"power": None, "alpha": 0, "l1_ratio": 0}


class _ConvergenceWarning(exceptions.ConvergenceWarning, ConvergenceWarning):
    """One that a filter for either library's catches."""


class MixtureRegressor(RegressorMixin, BaseEstimator):
    """A mixreg model for scikit-learn's pipelines and searches. It adds an intercept, and predicts the mean.

    Features may be sparse, constant or collinear, as a `OneHotEncoder`'s are. A full set of levels gets coefficients
    that average 0 over the rows, so a level that the fit did not see is predicted as an average one. A fit at a limit
    of the family does not warn: `result_.limit` tells of it.

    Parameters
    ----------
    model : {"gega", "pig", "nef", "skew_t", "counts", "tweedie", "binomial"}
        For a response that is positive, a proportion, real (the next two), a count, an amount with zeros, or the
        outcome of a trial, 0 or 1. For a share of several trials, pass their number as `sample_weight`.
    mixing : str, optional
        The mixing law of any model but "pig" and "skew_t"; by default, that model's own.
    balance : {"auto", "total", "glm", None}
        As in a model's `fit`. "auto" is "total", except for "nef" and "skew_t", which take none.
    power : float, optional
        Holds the power of "tweedie".
    alpha : float or "cv"
        The weight of an elastic net on the coefficients, as in a model's `fit_regularized`. 0 is none.
    l1_ratio : float
        The lasso's share of it. 0 is a ridge.

    Attributes
    ----------
    coef_ : ndarray
        One coefficient for each feature.
    intercept_ : float
        ``X @ coef_ + intercept_`` is the mean's logit for "pig" and "binomial", the mean itself for "nef" and
        "skew_t", and else its log. For those two it is therefore not the location's intercept, which `result_` has.
    result_ : MixregResults
        The fit, on a column of ones and then the features, less any that those before them span. A penalised fit
        keeps them all.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray
        The features' names, if they had any.
    """

    result_: MixregResultsWrapper

    def __init__(
        self,
        model: str = "gega",
        mixing: str | None = None,
        balance: Literal["auto", "total", "glm"] | None = "auto",
        *,
        power: float | None = None,
        alpha: float | Literal["cv"] = 0,
        l1_ratio: float = 0,
    ) -> None:
        self.model = model
        self.mixing = mixing
        self.balance = balance
        self.power = power
        self.alpha = alpha
        self.l1_ratio = l1_ratio

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = self.model not in _OF_REAL_RESPONSES
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def fit(
        self, X: Matrix, y: Vector, sample_weight: ArrayLike | None = None, var_weights: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix
            The features, with no column for the intercept.
        y : array_like
            The response.
        sample_weight : array_like, optional
            mixreg's `freq_weights`: a weight of 2 is the row twice, 0 leaves it out, and fractions are allowed. The
            weights' scale changes no prediction, but `result_` takes their sum as the number of observations. So
            weights that average less than 1, such as shares of a total, are first scaled to average 1.
        var_weights : array_like, optional
            For "tweedie" and "gega": the exposure behind each rate, or the count behind each average. This is what
            scikit-learn's own `TweedieRegressor` means by `sample_weight`. Quantiles are then for a weight of 1.

        Returns
        -------
        MixtureRegressor
            This estimator, fitted.
        """
        if hasattr(self, "result_"):  # a failed fit must not leave the last one beside new feature names
            del self.result_
        settings: dict[str, Any] = self._settings()
        balance, is_penalised = self._balance(), self._is_penalised()
        settings["aliased"] = "keep" if is_penalised else "drop"
        if var_weights is not None:
            settings["var_weights"] = np.asarray(var_weights, dtype=float)
            balance = None if self.model == "gega" and self.balance == "auto" else balance  # which is then "glm"
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        weights = _frequencies(sample_weight, len(y))
        with held_warnings() as held:
            model = self._new_model(X, y, weights, settings)
            fit = partial(model.fit_regularized, alpha=self.alpha, L1_wt=self.l1_ratio) if is_penalised else model.fit
            result = fit(balance=balance)
        _pass_on(held)

        columns = model.specification.dataset.columns[0]
        counted = np.ones(len(y)) if weights is None else weights
        # A level with only zeros, or only successes, has a coefficient near ±∞, which must not enter an average.
        if self.model == "binomial":
            sizes = np.minimum(_sizes(X, counted * y), _sizes(X, counted * (1 - y)))
        else:
            sizes = _sizes(X, counted * (y > 0) if self.model in ("counts", "tweedie") else counted)
        self._kept, fitted, self._change = _shortest_coefficients(columns, np.asarray(result.params), sizes)
        coefficients = fitted + self._change
        self.result_ = result
        self.intercept_, self.coef_ = float(coefficients[0]), coefficients[1:]
        if self.model in _OF_REAL_RESPONSES:
            with held_warnings():  # `predict` warns of a mean that is off
                self.intercept_ = float(self._predicted(np.zeros((1, X.shape[1])))[0])
        return self

    def predict(self, X: Matrix) -> Array:
        """The mean of each row's response."""
        return self._predicted(self._checked(X))

    def predict_quantiles(self, X: Matrix, q: float | Sequence[float]) -> Array:
        """The quantile of each row's response at the level `q`; for several levels, a column for each."""
        check_is_fitted(self)
        frequencies = self.result_.model.freq_weights
        if self.model == "tweedie" and frequencies is not None and np.any(frequencies != np.round(frequencies)):
            warn(
                "The fit took sample_weight for numbers of identical rows, but they are fractions. If they are "
                "exposures, these quantiles are wrong: pass them to fit as var_weights.",
                SpecificationWarning,
            )
        return self._predicted(self._checked(X), "quantile", q)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """Plain state, and then whatever else was set on it, such as scikit-learn's requests for metadata.

        A user's subclass is pickled by its own name, as any estimator is.
        """
        if type(self) is not MixtureRegressor:
            return super().__reduce_ex__(protocol)
        state = self._state()
        own = vars(self._from_state(state))
        others = {name: value for name, value in vars(self).items() if name not in own}
        return *reduced(state), others or None

    def __setstate__(self, attributes: State) -> None:
        attributes = dict(attributes)
        if type(self) is MixtureRegressor and "result_" in attributes:  # from a release that pickled them all
            self._take_fit(regressor_fit(attributes))
        super().__setstate__(attributes)
        for name, default in _LATER_PARAMETERS.items():
            setattr(self, name, getattr(self, name, default))

    def _state(self) -> State:
        fit = None
        if hasattr(self, "result_"):
            fit = {
                "result": self.result_,
                "coef": self.coef_,
                "intercept": self.intercept_,
                "kept": self._kept,
                "change": self._change,
                "feature_count": self.n_features_in_,
                "feature_names": getattr(self, "feature_names_in_", None),
            }
        settings = {"model": self.model, "mixing": self.mixing, "balance": self.balance}
        settings |= {name: getattr(self, name) for name in _LATER_PARAMETERS}
        return {"kind": "regressor", "parameters": settings, "learnt": fit}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        regressor = cls(**state["parameters"])
        if state["learnt"] is not None:
            regressor._take_fit(state["learnt"])
        return regressor

    def _take_fit(self, fit: State) -> None:
        self.result_ = fit["result"]
        self.coef_ = fit["coef"]
        self.intercept_ = fit["intercept"]
        self._kept = fit["kept"]
        self._change = fit["change"]
        self.n_features_in_ = fit["feature_count"]
        if fit["feature_names"] is not None:
            self.feature_names_in_ = fit["feature_names"]

    def _settings(self) -> dict[str, Setting]:
        if not isinstance(self.model, str) or self.model not in _MODELS:
            raise ValueError(f"model must be one of {list(_MODELS)}, not {self.model!r}.")
        if self.power is not None and self.model != "tweedie":
            raise ValueError(f"The model {self.model!r} has no power, so leave that as None, or use model='tweedie'.")
        if self.mixing is not None and self.model not in _WITH_MIXING:
            raise ValueError(
                f"The model {self.model!r} has no choice of mixing law, so leave mixing as None. To search over models "
                "and mixing laws, give a list of grids."
            )
        return {name: x for name, x in (("mixing", self.mixing), ("power", self.power)) if x is not None}

    def _is_penalised(self) -> bool:
        if not isinstance(self.l1_ratio, Real) or not 0 <= self.l1_ratio <= 1:
            raise ValueError(f"l1_ratio must be a number from 0, the ridge, to 1, the lasso, not {self.l1_ratio!r}.")
        return not np.array_equal(self.alpha, 0)

    def _balance(self) -> Literal["total", "glm"] | None:
        if self.balance not in ("auto", "total", "glm", None):
            raise ValueError(f"balance must be 'auto', 'total', 'glm' or None, not {self.balance!r}.")
        if self.balance != "auto":
            return self.balance
        return None if self.model in _OF_REAL_RESPONSES else "total"

    def _new_model(
        self, X: Array | Sparse, y: Array, weights: Array | None, settings: dict[str, Setting]
    ) -> MixregModel:
        if self.model == "binomial" and (self.mixing == "beta" or not np.isin(y, (0, 1)).all()):
            successes = _successes(y, weights)
            return _MODELS[self.model](successes, self._design(X), trials=weights, **settings)
        try:
            return _MODELS[self.model](y, self._design(X), freq_weights=weights, **settings)
        except ValueError as error:
            if "submodels=" in str(error) or "exposure=" in str(error):
                error.add_note(f"That keyword is mixreg.{_MODELS[self.model].__name__}'s. MixtureRegressor lacks it.")
            raise

    def _design(self, X: Array | Sparse) -> Matrix:
        """A column of ones and then the features, under their names if they have any."""
        design = _with_ones(X)
        if sparse.issparse(design) or not hasattr(self, "feature_names_in_"):
            return design
        constant = "const"
        while constant in self.feature_names_in_:
            constant += "_"
        return pd.DataFrame(design, columns=[constant, *self.feature_names_in_], copy=False)

    def _checked(self, X: Matrix) -> Array | Sparse:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)

    def _predicted(self, X: Array | Sparse, which: str = "mean", q: float | Sequence[float] | None = None) -> Array:
        """The fit's prediction at the shortest coefficients. The offset is 0 on rows that are collinear as its own."""
        design = _with_ones(X)
        given: dict[str, Any] = {"offset": design @ self._change, "trials": 1 if self.model == "binomial" else None}
        return np.asarray(self.result_.predict(design[:, self._kept], which=which, q=q, **given))


KINDS["regressor"] = Kind(MixtureRegressor, MixtureRegressor._from_state)


def _pass_on(held: list[Warning]) -> None:
    """Warn of what casts doubt on the predictions. A limit and a doubtful standard error are left to the summary."""
    for warning in held:
        if isinstance(warning, ConvergenceWarning):
            warn(str(warning), _ConvergenceWarning)
        elif not isinstance(warning, LimitWarning | ValueWarning):
            warn(str(warning), type(warning))


def _with_ones(X: Array | Sparse) -> Array | Sparse:
    ones = np.ones((X.shape[0], 1))
    return sparse.csr_array(sparse.hstack([ones, X])) if sparse.issparse(X) else np.hstack([ones, X])


def _frequencies(sample_weight: ArrayLike | None, count: int) -> Array | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(count, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(f"sample_weight must have one value for each of {count:,} rows, not shape {weights.shape}.")
    if np.any(weights < 0) or not weights.any():
        raise ValueError("sample_weight must have no negative value, and must not be zero on every row.")
    return weights / min(1.0, weights[weights > 0].mean())


def _successes(shares: Array, trials: Array | None) -> Array:
    """The successes behind some shares."""
    if shares.min() < 0 or shares.max() > 1:
        raise ValueError(
            "For model='binomial', y must lie from 0 to 1. Pass successes / trials, with sample_weight=trials."
        )
    if trials is None or not np.allclose(shares * trials, np.round(shares * trials), rtol=0, atol=1e-6):
        raise ValueError(
            "A share needs its number of trials as sample_weight, such that their product is a whole number of "
            "successes. For a proportion that has no trials, use model='pig'."
        )
    return np.round(shares * trials)


def _sizes(X: Array | Sparse, weights: Array) -> Array:
    """Each feature's weighted length. For a level's column, it is the root of the level's count."""
    return np.sqrt(weights @ (sparse.csr_array(X).power(2) if sparse.issparse(X) else X**2))


def _shortest_coefficients(columns: Columns, params: Array, sizes: Array) -> tuple[list[int], Array, Array]:
    """The columns that the fit kept; its coefficients β, with 0 for the others; and the change that makes β shortest.

    Each dropped column gives a direction n with Xn = 0, along which β can move and fit as well. With those as the
    columns of N, the change is -Nc, for the c that minimises Σ sizeⱼ² (β - Nc)ⱼ² over the features.
    """
    place = {name: j for j, name in enumerate(columns.full_names or columns.names)}
    kept = [place[name] for name in columns.names]
    fitted, null = np.zeros(len(place)), np.zeros((len(place), len(columns.aliases)))
    fitted[kept] = params[: len(kept)]
    for k, (name, weights) in enumerate(columns.aliases.items()):
        null[kept, k], null[place[name], k] = weights, -1.0
    lengths = np.linalg.norm(sizes[:, None] * null[1:], axis=0)
    null /= np.where(lengths > 0, lengths, 1.0)  # or least squares would overlook features in small units
    return kept, fitted, -null @ np.linalg.lstsq(sizes[:, None] * null[1:], sizes * fitted[1:])[0]
