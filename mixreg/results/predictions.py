"""The predictions that a fit offers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import probability, whole_number
from ..fitting.dask_rows import DaskRows
from ..inference.quantities import Quantity, error_root, gradient, prediction_limit
from ..inputs.columns import is_dask
from ..inputs.dask_input import lazy_predictions
from ..inputs.new_rows import NewRows, new_rows, predicted
from ..special.types import Array
from ..storage import saving
from .fitted import Fitted, critical_value
from .frozen import frozen
from .margins import MarginalEffects


class PredictionResults:
    """Predictions with their errors. Arrays have one row for each row asked about.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their standard errors; also under the names `predicted_mean` and `se_mean`.
    """

    def __init__(self, fit: Fitted, rows: NewRows, quantity: Quantity) -> None:
        quantity.require_smooth()
        self._fit, self._rows, self._quantity = fit, rows, quantity
        root = error_root(fit._estimate, fit._root, gradient(fit._estimate, quantity, rows.block))
        self.predicted = self.predicted_mean = rows.spread(quantity.at(rows.block, fit._estimate.coefficients))
        self.se = self.se_mean = rows.spread(np.linalg.norm(root, axis=1))
        self.row_labels = rows.index

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Confidence intervals of level 1 - `alpha`; with `obs`, prediction intervals for a new response.

        The first are built on the quantity's link scale. The second are quantiles of the fitted law, widened
        for the error in its parameters.
        """
        fit, tail = self._fit, probability(alpha, "alpha") / 2
        if obs:
            ends = [prediction_limit(fit._estimate, fit._root, self._rows.block, level) for level in (tail, 1 - tail)]
            return self._rows.spread(np.column_stack(ends))
        scale = self._quantity.scale
        with np.errstate(all="ignore"):
            centre = scale.predictor(self.predicted)
            half = np.where(self.se == 0, 0.0, critical_value(fit._reference, alpha) * self.se / scale.slope(centre))
            return scale.natural(np.c_[centre - half, centre + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, errors and intervals as columns. Those of a mean come with prediction intervals."""
        parts, names = [self.predicted, self.se, self.conf_int(alpha)], ["predicted", "se", "ci_lower", "ci_upper"]
        if self._quantity.which == "mean":
            parts.append(self.conf_int(alpha, obs=True))
            names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
        return pd.DataFrame(np.column_stack(parts), self.row_labels, names)


class _Predictor:
    """`predict` for a partition, with no row of the fit's data."""

    def __init__(
        self, model: Any, limits: Any, coefficients: Array, what: tuple[Any, ...], sides: dict[str, Any]
    ) -> None:
        self.problem = replace(model._problem, family=replace(model._problem.family, reached=limits))
        self.dataset, self.coefficients, self.what, self.sides = model._dataset, coefficients, what, sides

    def __call__(self, frame: pd.DataFrame) -> Any:
        shapes = [parameter.name for parameter in self.problem.family.parameters[1:]]
        rows = new_rows(self.dataset, shapes, frame, self.sides, None)
        return rows.labelled(predicted(self.problem, self.coefficients, rows, *self.what), self.what[1])


class Predictions(Fitted):
    """Point predictions, intervals, laws, draws and marginal effects."""

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: Any = None,
        u: Any = None,
        offset: Any = None,
        exposure: Any = None,
        submodels: Mapping[str, Any] | None = None,
    ) -> Any:
        """Predict one value for each row, with NaN for an incomplete row.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows: a frame for a model made from a formula, otherwise a design. By default, the fit's rows.
            A Dask frame gives a Dask result, which is not yet computed.
        transform : bool
            False takes `exog` as a design even though the model has a formula.
        which : str
            "mean", "linear" (the mean's predictor, with the offset), "variance", "quantile", a shape's name, or the
            probability "zero" or "one". For a positive response also "limited_mean", E[min(y, u)], and
            "tail_mean", E[y | y > u].
        q : float or list of float, optional
            The level of a quantile. A list gives one column for each level. For "tail_mean", u is that quantile.
        u : float or array_like, optional
            The limit or threshold.
        offset, exposure : array_like, optional
            Needed for new rows if the fit had them, unless it named a column that `exog` has.
        submodels : dict, optional
            The new rows' designs, for submodels that were given as arrays.
        """
        if not isinstance(transform, bool | np.bool_):
            raise TypeError(f"transform must be True or False, not {transform!r}. Pass which= by name.")
        estimate, source = self._estimate, self._problem.rows
        if is_dask(exog) or (exog is None and isinstance(source, DaskRows)):
            sides = {"offset": offset, "exposure": exposure}
            if submodels or not all(x is None or np.isscalar(x) for x in (offset, exposure, u)):
                raise ValueError("With a Dask frame, offset and exposure are column names or numbers, and u a number.")
            Quantity(estimate.problem, which, np.ravel(q)[0], u)  # raise now, not on a worker
            light = saving.copied(self.model, keep_rows=False)
            task = _Predictor(light, estimate.problem.family.reached, estimate.coefficients, (which, q, u), sides)
            return lazy_predictions(task, source, exog, q)
        rows = self.model._rows(exog, transform, submodels, offset=offset, exposure=exposure)
        return rows.labelled(predicted(estimate.problem, estimate.coefficients, rows, which, q, u), q)

    def get_distribution(self, exog: Any = None, transform: bool = True, **rows: Any) -> Any:
        """The fitted law of each row, as one frozen scipy.stats distribution. Rows are given as to `predict`."""
        new, problem = self.model._rows(exog, transform, **rows), self._estimate.problem
        with np.errstate(all="ignore"):
            predictors = problem.on_default_link(problem.predictors(new.block, self._estimate.coefficients))
        return frozen(problem.family, [new.spread(values) for values in predictors])

    def simulate(self, exog: Any = None, *, size: int | None = None, rng: Any = None, **rows: Any) -> Any:
        """Draw responses from the fitted law of each row. Rows are given as to `predict`.

        The result has one draw for each row, or `size` columns of them. `rng` is a seed or a Generator.
        """
        new, rng = self.model._rows(exog, **rows), np.random.default_rng(rng)
        count = 1 if size is None else whole_number(size, "size")
        with np.errstate(all="ignore"):
            law = self._estimate.problem.law(new.block, self._estimate.coefficients)
            draws = np.column_stack([law.draw(rng, new.block.y.size) for _ in range(count)])
        return new.labelled(draws[:, 0] if size is None else draws)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: float | None = None,
        u: Any = None,
        **rows: Any,
    ) -> PredictionResults:
        """`predict` with standard errors, confidence intervals and prediction intervals.

        The result has `predicted`, `se`, `conf_int(alpha, obs)` and `summary_frame(alpha)`. `q` is one level.
        """
        new = self.model._rows(exog, transform, **rows)
        return PredictionResults(self, new, Quantity(self._estimate.problem, which, q, new.per_row(u, "u")))

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, float] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        by: str = "column",
        which: str = "mean",
        q: float | None = None,
        u: float | None = None,
    ) -> MarginalEffects:
        """Marginal effects on the mean, or on anything else that `predict` gives, through every submodel.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The average of the rows' effects, the effect at one typical row, or each row's effect.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope, the elasticity, or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns of the design, by name or position.
        dummy, count : bool
            Take the change from the reference level for 0/1 columns, and a change of 1 for other whole numbers.
        by : {"column", "variable"}
            "column" moves one column of the design at a time, as statsmodels does. "variable" moves a column of
            the data, and so every term made from it: use it with powers, splines and interactions. It works on
            the fit's own rows, so `at` is "overall" or "all", with no `atexog` or `count`.
        which, q, u
            As in `predict`.
        """
        return MarginalEffects(
            self, Quantity(self._estimate.problem, which, q, u), at, method, atexog, dummy, count, by
        )
