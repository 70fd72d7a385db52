"""The predictions that a fit offers."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Self, TypeAlias, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from ...exceptions import MeanWarning, probability, warn, whole_number
from ...fitting.balance.totals import fitted_means
from ...fitting.problems.dask_rows import DaskRows
from ...fitting.problems.rows import Block
from ...inference.bounds import Bounds, bounds_of
from ...inference.quantities import Quantity, predictive_quantile, standard_errors
from ...inference.views import AverageView, View
from ...inputs.designs.groupings import Random
from ...inputs.frames.columns import is_dask
from ...inputs.frames.types import NewData, PerRow, Submodels
from ...inputs.other_rows.new_rows import NewRows, RowKeywords
from ...special.types import Array, Seed
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ...storage.rows import rows_from, rows_state
from ..checks.tails import check_tail
from ..fitted import Fit, FromFit
from ..saving import fit_from, fit_state
from .averages import AveragePredictions, By, averaged, row_labels, row_weights
from .frozen import frozen
from .lazy import predict_lazily
from .questions import UPPER, Question, Threshold

#: One value for each row, or a column of them for each level; labelled if the rows were.
Predicted: TypeAlias = pd.Series | pd.DataFrame | Array


class PredictionResults(Saved, kind="predictions"):
    """Predictions with their errors. Arrays have one row for each row asked about.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their standard errors; also under the names `predicted_mean` and `se_mean`.
    """

    def __init__(self, fit: Fit, rows: NewRows, quantity: Quantity, random: Random = "fitted") -> None:
        """The `rows` are as the fit's view at `random` gives them."""
        quantity.require_smooth()
        self._fit, self._rows, self._quantity, self._random = fit, rows, quantity, random
        self._values = quantity.at(rows.block, fit.estimate.coefficients)
        self._view = fit.view(random).reaching(rows.block, Question(quantity.which).needs_law)
        self._errors = standard_errors(self._view, quantity, rows.block)
        self.predicted = self.predicted_mean = rows.spread(self._values)
        self.se = self.se_mean = rows.spread(self._errors)
        self.row_labels = rows.index

    def _state(self, scope: Scope) -> State:
        asked = self._quantity
        return {
            "fit": fit_state(self._fit, scope),
            "rows": rows_state(self._rows),
            "quantity": {"which": asked.which, "level": asked.level, "bound": asked.bound, "side": asked.side},
            "random": self._random,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        fit, asked = fit_from(state["fit"]), state["quantity"]
        rows = rows_from(state["rows"])
        problem = fit.view(state["random"]).reaching(rows.block, Question(asked["which"]).needs_law).problem
        quantity = Quantity(problem, asked["which"], level=asked["level"], bound=asked["bound"], side=asked["side"])
        return cls(fit, rows, quantity, state["random"])

    @cached_property
    def _bounds(self) -> Bounds:
        return bounds_of(self._view, self._quantity, self._rows.block, (self._values, self._errors))

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Confidence intervals of level 1 - `alpha`; with `obs`, prediction intervals for a new response.

        The first are built on the quantity's link scale, and keep within its bounds. The second are quantiles of the
        fitted law, widened for the error in its parameters.
        """
        fit, tail = self._fit, probability(alpha, "alpha") / 2
        if obs:
            fit.specification.weighting.require_law(self._rows.block)
            view = fit.view(self._random).reaching(self._rows.block, for_law=True)
            ends = [predictive_quantile(view, view.with_spreads(self._rows.block), level) for level in (tail, 1 - tail)]
            return self._rows.spread(np.column_stack(ends))
        critical = fit.row_reference(self._view, self._quantity, self._rows.block, self._errors).critical_value(alpha)
        return self._rows.spread(self._bounds.interval(self._quantity.scale, self._values, self._errors, critical))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, errors and intervals as columns. Those of a mean come with prediction intervals."""
        parts = [self.predicted, self.se, self.conf_int(alpha)]
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        if self._quantity.which == "mean":
            names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
            # The interval for a count of successes is not on the scale of its mean.
            if "trials" not in self._fit.problem.family.response.known:
                parts.append(self.conf_int(alpha, obs=True))
                names += ["obs_ci_lower", "obs_ci_upper"]
        return pd.DataFrame(np.column_stack(parts), self.row_labels, names)


def viewed_rows(
    fit: Fit, exog: NewData | None, transform: bool, given: RowKeywords, for_law: bool = True
) -> tuple[View, NewRows]:
    """The view that `given` asks for, and the rows as it sees them."""
    view = fit.view(given.get("random", "fitted"))
    return fit.specification.rows(exog, transform, given).seen_by(view, for_law)


def _check_mean(fit: Fit, view: View, block: Block) -> None:
    """Warn if the fit's mean is off, or if a random shape leaves some groups with none to average."""
    fit.check_mean(view)
    problem = fit.estimate.problem
    shapes = [problem.family.parameters[j] for j in problem.shifted if j > 0]
    names = [shape.name for shape in shapes if not shape.is_mass]
    if not isinstance(view, AverageView) or not names or fit.mean_fault() is not None:
        return
    if not np.isfinite(fitted_means(view.estimate, block.take(slice(1)))).all():
        warn(
            f"The random effect on {' and '.join(names)} gives some groups a tail so heavy that it has no mean, so "
            "there is none on average either. Use quantiles, or random='zero'.",
            MeanWarning,
        )


class Predictions(FromFit):
    """Point predictions, intervals, laws and draws."""

    def predict(
        self,
        exog: NewData | None = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: float | Sequence[float] | None = None,
        u: Threshold | None = None,
        side: str = UPPER,
        offset: PerRow | None = None,
        exposure: PerRow | None = None,
        trials: PerRow | None = None,
        var_weights: PerRow | None = None,
        submodels: Submodels | None = None,
        random: Random = "fitted",
    ) -> Predicted:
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
            probability "zero", "one" or "hurdle". "conditional_mean" is the mean of a response that does not come
            from a point mass: above a hurdle, E[Y | Y > 0]; under zero inflation, that of the count law.
            "cdf" is P(Y ≤ u), "sf" is P(Y > u), and "prob" is P(Y = u), for a count or a Tweedie's 0. For a continuous
            response, "limited_mean" is E[min(Y, u)], "layer" is E[min(Y, high) - min(Y, low)] for ``u=(low, high)``,
            and "tail_mean" is the mean of Y given that it lies beyond u.
        q : float or list of float, optional
            The level of a quantile. A list gives one column for each level. For "tail_mean", u is that quantile.
        u : float, array_like or str, optional
            The threshold, or the name of its column. For a layer, a pair of those.
        side : {"upper", "lower"}
            The tail of "tail_mean": Y > u, or Y ≤ u. The expected shortfall of returns is ``q=0.01, side="lower"``.
        offset, exposure : array_like, optional
            Needed for new rows if the fit had them, unless it named a column that `exog` has.
        trials : array_like or str, optional
            The trials of a binomial model, whose mean is the chance of a success and whose other quantities are of the
            count. By default they come from where the fit took them, if `exog` has those columns.
        var_weights : array_like or str, optional
            After a fit with var_weights, how many values each response is to be the average of. New rows are single
            values by default, and the fit's rows keep their own. A Tweedie fit reads the column that it named, if
            `exog` has it.
        submodels : dict, optional
            The new rows' designs, for submodels that were given as arrays.
        random : {"fitted", "zero", "average"} or dict
            With random effects: take each row at its group's own effect, at an effect of 0, or averaged over the law of
            the effects, as for a new group. The last two need no column for the group. A dict chooses for some
            groupings, as in ``{"brood": "average"}``, and the others are "fitted". A series is forecast to new times.

        Returns
        -------
        Series, DataFrame or ndarray
            One value for each row, or a column for each level in a list `q`. It is labelled if the rows were.

        Warns
        -----
        MeanWarning
            If a mean is asked for, and the fitted total is off.
        SpecificationWarning
            If a quantile, probability or layer is asked for in a tail where the fit's own rows contradict its law.
        """
        if not isinstance(transform, bool | np.bool_):
            raise TypeError(f"transform must be True or False, not {transform!r}. Pass which= by name.")
        fit, question = self._fit, Question.asked(which, q, u, side)
        given = RowKeywords(
            offset=offset, exposure=exposure, trials=trials, var_weights=var_weights, submodels=submodels, random=random
        )
        if is_dask(exog):
            return predict_lazily(fit, exog, question, given)
        if exog is None and isinstance(fit.problem.rows, DaskRows):
            return predict_lazily(fit, fit.problem.rows, question, given)
        view, rows = viewed_rows(fit, exog, transform, given, question.needs_law)
        values = question.answer(fit.specification, view.problem, fit.estimate.coefficients, rows)
        quantities = question.quantities(view.problem, rows.per_row)
        if quantities[0].is_mean:
            _check_mean(fit, view, rows.block)
        check_tail(fit, quantities, rows.block)
        return rows.labelled(values, question.levels)

    def get_distribution(
        self, exog: NewData | None = None, transform: bool = True, **rows: Unpack[RowKeywords]
    ) -> stats.distributions.rv_frozen:
        """The fitted law of each row, as one frozen scipy.stats distribution. Rows are given as to `predict`."""
        view, new = viewed_rows(self._fit, exog, transform, rows)
        problem = view.problem
        self._fit.specification.weighting.require_law(new.block)
        with np.errstate(all="ignore"):
            predictors = problem.predictors(new.block, self._fit.estimate.coefficients)
            problem.require_known(predictors)
            predictors = problem.on_default_link(predictors)
        return frozen(problem.family, [new.spread(values) for values in predictors])

    def simulate(
        self,
        exog: NewData | None = None,
        *,
        size: int | None = None,
        rng: Seed = None,
        transform: bool = True,
        **rows: Unpack[RowKeywords],
    ) -> Predicted:
        """Draw responses from the fitted law of each row. Rows are given as to `predict`.

        With ``random="average"`` each column has fresh random effects, which the rows of a group share.

        Parameters
        ----------
        size : int, optional
            The number of columns of draws. By default there is one draw for each row.
        rng : int or Generator, optional
            Makes the draws reproducible.
        """
        fit, rng = self._fit, np.random.default_rng(rng)
        view, new = viewed_rows(fit, exog, transform, rows)
        fit.specification.weighting.require_law(new.block)
        count = 1 if size is None else whole_number(size, "size")
        with np.errstate(all="ignore"):
            laws = islice(view.simulation_laws(new.block, rng), count)
            draws = np.column_stack([law.draw(rng, new.block.y.size) for law in laws])
        return new.labelled(draws[:, 0] if size is None else draws)

    def get_prediction(
        self,
        exog: NewData | None = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: float | None = None,
        u: Threshold | None = None,
        side: str = UPPER,
        average: bool = False,
        by: By | None = None,
        agg_weights: PerRow | None = None,
        **rows: Unpack[RowKeywords],
    ) -> PredictionResults | AveragePredictions:
        """`predict` with standard errors and intervals: for each row, or for the average of the rows' predictions.

        Parameters
        ----------
        exog, transform, which, q, u, side
            As in `predict`, but `q` is one level.
        average : bool
            Average the predictions of the complete rows. The error takes their covariates as given.
        by : str, list of str or array_like, optional
            Average within each level of these columns, or of one label for each row.
        agg_weights : array_like or str, optional
            The rows' weights in the average. By default they are the fit's frequency and sampling weights; new rows
            take those from the columns that the fit named, and count equally if they have no such column.
        **rows
            `offset`, `exposure`, `trials`, `var_weights`, `submodels` and `random`, as in `predict`.

        Returns
        -------
        PredictionResults or AveragePredictions
            It has `predicted`, `se`, `conf_int(alpha)` and `summary_frame(alpha)`. For single rows,
            ``conf_int(obs=True)`` gives prediction intervals.
        """
        if not average and (by is not None or agg_weights is not None):
            raise ValueError("by and agg_weights describe an average, so they need average=True.")
        fit, question = self._fit, Question.asked(which, q, u, side)
        view, new = viewed_rows(fit, exog, transform, rows, question.needs_law)
        quantity = question.quantity(view.problem, new.per_row)
        if question.needs_law:
            fit.specification.weighting.require_law(new.block)
        found: PredictionResults | AveragePredictions
        if average:
            weights = row_weights(fit.dataset, new, quantity, agg_weights)
            found = averaged(fit, view, quantity, new, weights, row_labels(new, by))
        else:
            found = PredictionResults(fit, new, quantity, rows.get("random", "fitted"))
        if quantity.is_mean:
            _check_mean(fit, view, new.block)
        check_tail(fit, [quantity], new.block)
        return found
