"""Checks of a fit's mean: on its own rows, and on new ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from scipy import special

from ...distributions.binomial import Binomial
from ...exceptions import probability
from ...fitting.balance.mean import can_move_level
from ...fitting.balance.stages import check_balance
from ...fitting.balance.totals import fitted_means
from ...fitting.estimates.estimate import Estimate, conclude
from ...fitting.problems.rows import Block
from ...graphics import layout, plots
from ...inference import likelihood_ratio, scoring
from ...inference.hausman import slopes_statistic
from ...inference.joint import check_power
from ...inference.likelihood_ratio import HypothesisTest
from ...inference.quantities import Quantity
from ...inputs.datasets.dataset import Dataset
from ...inputs.datasets.lookup import Lookup
from ...inputs.frames.columns import as_floats, is_numeric
from ...inputs.frames.types import Vector
from ...inputs.other_rows.observed import Observed, ObservedKeywords
from ...special.types import Array
from ..fitted import Fit, FromFit
from ..weighted import weighted_quantiles
from .residuals import RESIDUAL_SEED, at_drawn_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 10
_MOST_LEVELS = 12  # distinct numbers that are shown one by one, and not in bins


def _tenths(values: Array, block: Block, name: str) -> pd.Series:
    """Bins that hold about equal weights. Tied values stay together."""
    finite = np.isfinite(values)
    levels, weights = np.linspace(0, 1, _BINS + 1), block.trial_weights[finite]
    edges = np.unique(weighted_quantiles(values[finite], weights, levels))
    if np.unique(values[finite]).size <= _BINS or edges.size < 3:
        return pd.Series(values, name=name)
    if weights[values[finite] == edges[0]].sum() >= weights.sum() / _BINS:  # the least value fills a bin by itself
        edges = np.r_[edges[0] - 1e-3 * (edges[1] - edges[0]), edges]
    return pd.Series(pd.cut(values, edges, include_lowest=True), name=name)


def _observed(fit: Fit, data: Observed | None, given: ObservedKeywords) -> tuple[Estimate, Dataset, Block]:
    """Rows with their responses, and the estimate that gives their laws."""
    view = fit.view(given.get("random", "fitted"))
    dataset, block = fit.specification.observed(data, given, view)
    return view.estimate, dataset, block


def _groups(estimate: Estimate, by: str | Vector | None, dataset: Dataset, block: Block) -> pd.Series:
    """Each row's level or bin."""
    if by is None:
        return _tenths(Quantity(estimate.problem, "mean").at(block, estimate.coefficients), block, "predicted")
    if isinstance(by, list | tuple) and len(by) < block.y.size and all(isinstance(name, str) for name in by):
        raise ValueError(f"by takes one column, not {by!r}. To cross several, join them into one column of labels.")
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
    column = Lookup.of(dataset).labels(by, "by")
    if dataset.codes_as_factor(name) or not is_numeric(column) or column.nunique() <= _MOST_LEVELS:
        return column.rename(name)
    return _tenths(as_floats(column, name), block, name)


def _label(group: object) -> str:
    if isinstance(group, pd.Interval):
        return f"{group.left:.4g} to {group.right:.4g}"
    return f"{group:.4g}" if isinstance(group, float) else str(group)


class Calibration(FromFit):
    """Whether the fitted mean can be believed."""

    def balance_test(self) -> HypothesisTest:
        """Test that the likelihood's slopes are also those of the mean.

        They are if the response's law about its mean is the same on every row, or if submodels describe how it
        changes. If the test rejects, add a submodel for a shape, or use ``balance="glm"``.

        Returns
        -------
        HypothesisTest
            Hausman's `statistic`, with `df` and `pvalue`. It is robust if the fit's `cov_type` is.
        """
        fit = self._fit
        if not fit.problem.family.predicts_mean or fit.problem.rows.sample.observation is not None:
            check_balance(fit.problem, "total")  # for its reason
        if fit.problem.shifted or fit.problem.is_penalised:
            raise ValueError(
                "balance_test compares the slopes with a GLM's, which has no random effects or smooths. Look at "
                "calibration() instead."
            )
        if not can_move_level(fit.problem):
            raise ValueError("balance_test sets the mean's level aside, so it needs a model with a free intercept.")
        if fit.balance is None:
            plain = fit.estimate
        elif fit.balance.kind == "total":
            plain = fit.balance.first
        else:
            plain = conclude(likelihood_ratio.refit(fit.problem))
        sandwich = fit.errors.sandwich if fit.errors.requested or fit.is_sampled else None
        value, df = slopes_statistic(plain, fit.problem, sandwich)
        check_power(fit.specification.slopes, fit.errors.clusters, "balance_test")
        return likelihood_ratio.chi2_test(value, df, "the likelihood's slopes being the mean's", "Hausman test")

    def calibration(
        self,
        by: str | Vector | None = None,
        data: Observed | None = None,
        *,
        alpha: float = 0.05,
        **given: Unpack[ObservedKeywords],
    ) -> pd.DataFrame:
        """Observed against expected totals, group by group.

        Parameters
        ----------
        by : str or array_like, optional
            Any column of the data, or one label for each row. Numbers with more than 12 values go into ten bins. By
            default the groups are tenths of the predicted mean.
        data : DataFrame, optional
            New rows with their responses; for a model made from arrays, the pair (endog, exog). By default, the fit's.
        alpha : float
            The intervals have level 1 - `alpha`. They take the fit as given, and the rows as independent; for a plain
            binomial, the trials.
        **given
            Weights, offsets and the like for `data`, where the fit did not take them from columns that `data` has.
            Also `random`, as in `predict`. Without it, the fit's own rows take one seeded draw of the random effects
            given the responses. The fitted effects are shrunk, so on those rows they make a right model look wrong.

        Returns
        -------
        DataFrame
            `nobs`, the `observed` and `expected` totals, their `ratio` (observed over expected), `lower` and `upper`.
            Sampling weights are scaled to a mean of 1 in the totals.
        """
        fit = self._fit
        if isinstance(by, pd.DataFrame):
            raise TypeError("by is one column's name, or one label for each row. Pass new rows as data=.")
        estimate, dataset, block = _observed(fit, data, given)
        if data is None and "random" not in given:
            block = at_drawn_effects(fit, np.random.default_rng(RESIDUAL_SEED))
        if block.observation is not None:
            raise ValueError("Censored or truncated responses do not add up to the mean. Use evaluate or plot_qq.")
        if not np.isfinite(fitted_means(estimate, block)).all():
            raise ValueError(f"The fitted mean is not finite, so there is nothing to calibrate. {fit.mean_cure}")
        codes, levels = dataset.levels(_groups(estimate, by, dataset, block)).with_missing()
        return calibration_table(estimate, block, codes, levels, probability(alpha, "alpha"))

    def plot_calibration(
        self,
        by: str | Vector | None = None,
        data: Observed | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        **given: Unpack[ObservedKeywords],
    ) -> Figure:
        """The ratios of `calibration`, with their intervals. The arguments are the same."""
        table = self.calibration(by, data, alpha=alpha, **given)
        labels = [_label(group) for group in table.index]
        figure, ax = plots.one_panel(ax, size=layout.size_for_levels(labels))
        plots.ratios(ax, labels, table["ratio"].to_numpy(), table[["lower", "upper"]].to_numpy())
        ax.set_xlabel("predicted mean" if by is None else str(table.index.name), parse_math=False)
        ax.set_ylabel("observed / expected")
        layout.title(ax, f"Totals of {self._fit.model.endog_names}, with {layout.percent(1 - alpha)} intervals")
        return figure

    def evaluate(self, data: Observed | None = None, **given: Unpack[ObservedKeywords]) -> pd.Series:
        """Scores of the fit on new rows, which are given as to `calibration`. Incomplete ones are left out.

        Returns
        -------
        Series
            `log_score`, the mean log-density: higher is better. `mean_ratio`, the expected total over the observed.
            `deviance`, the mean deviance of the matching GLM: gamma (Tweedie of power 1.5 if there is a mass at 0),
            Poisson, binomial or normal. `coverage`, the share of responses between the fitted 5% and 95% quantiles,
            ends included. With censoring or truncation, all but the first are NaN.
        """
        estimate, _, block = _observed(self._fit, data, given)
        return pd.Series(scoring.score_rows(estimate, block).means() | {"coverage": scoring.coverage(estimate, block)})


def calibration_table(estimate: Estimate, block: Block, codes: Array, levels: pd.Index, alpha: float) -> pd.DataFrame:
    """For each level, the observed and expected totals, and their ratio R with an interval. `codes` are the rows'.

    The variance of the observed total is Σ (w(y - Rμ))² · n/(n - 1), which assumes no law. For counts it is at least a
    Poisson or binomial total's. The trials of a plain binomial are independent, so there each is one of the n.
    """
    family, weights = estimate.problem.family, block.row_weights
    mean = fitted_means(estimate, block)
    response = family.response
    known = block.known(family)

    def by_group(values: Array) -> Array:
        return np.bincount(codes, block.frequencies * values, len(levels))

    nobs = by_group(np.ones(1))
    observed, expected = by_group(weights * block.y), by_group(weights * mean)
    with np.errstate(all="ignore"):
        ratio = observed / expected
        matched = ratio[codes] * mean
        squares, units = (block.y - matched) ** 2, nobs
        if isinstance(law := estimate.problem.law(block, estimate.coefficients), Binomial):
            chance = matched / law.trials
            squares = block.y * (1 - chance) ** 2 + (law.trials - block.y) * chance**2
            units = by_group(law.trials)
        variance = by_group(weights**2 * squares) * units / (units - 1)
        variance = np.fmax(variance, by_group(weights**2 * response.least_variance(block.y, matched, *known)))
        half = -special.stdtrit(units - 1, alpha / 2) * np.sqrt(variance)
        ends = response.total_interval(observed, half, alpha, *(by_group(weights * x) for x in known))
        lower, upper = np.sort(np.array(ends) / expected, axis=0)
    columns = {"nobs": nobs, "observed": observed, "expected": expected, "ratio": ratio, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, levels)
