"""Checks of a fit's mean: on its own rows, and on new ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import probability, warn
from ...fitting.balance.kernel import mixed_glm
from ...fitting.balance.mean import can_move_level
from ...fitting.balance.stages import check_balance
from ...fitting.estimates.estimate import Estimate, conclude
from ...fitting.problems.problem import Problem
from ...fitting.problems.rows import Block
from ...fitting.search.smoothing import maximise_smoothly
from ...fitting.solvers.runs import Settings
from ...graphics import layout, plots
from ...inference import likelihood_ratio, scoring
from ...inference.calibration import Outcomes, calibration_table
from ...inference.covariance import Clustered
from ...inference.hausman import grouped_statistic, slopes_statistic
from ...inference.joint import check_power
from ...inference.lift import Experience
from ...inference.likelihood_ratio import HypothesisTest
from ...inference.quantities import Quantity
from ...inputs.cov_types import Clusters, cluster_codes, default_clusters
from ...inputs.datasets.dataset import Dataset
from ...inputs.datasets.lookup import Lookup
from ...inputs.formulas.levels import Levels
from ...inputs.frames.columns import as_floats, is_numeric
from ...inputs.frames.types import Vector
from ...inputs.other_rows.observed import Observed, ObservedKeywords
from ...special.types import Array
from ..fitted import Fit, FromFit
from ..weighted import weighted_quantiles
from .residuals import RESIDUAL_SEED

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


def seen_rows(fit: Fit, data: Observed | None, given: ObservedKeywords) -> tuple[Estimate, Dataset, Block]:
    """Rows with their responses, and the estimate that gives their laws."""
    view = fit.view(given.get("random", "fitted"))
    dataset, block = fit.specification.observed(data, given)
    view = view.reaching(block, for_law=True)
    return view.estimate, dataset, view.block(block)


def experience_of(fit: Fit, data: Observed | None, given: ObservedKeywords) -> tuple[Experience, Dataset]:
    """Of the complete rows, with the means that `predict` gives them."""
    view = fit.view(given.get("random", "fitted"))
    dataset, block = fit.specification.observed(data, given)
    if block.observation is not None:
        raise ValueError(
            "Censored or truncated responses do not add up to the mean, so they have no lift. Use evaluate."
        )
    view = view.reaching(block, for_law=False)
    return scoring.experience(view.estimate, view.block(block), fit.specification.exposures(dataset)), dataset


def levels_by(means: Callable[[], Array], by: str | Vector | None, dataset: Dataset, block: Block) -> Levels:
    """Each row's level or bin of `by`, or else of the predicted means."""
    if isinstance(by, pd.DataFrame):
        raise TypeError("by is one column's name, or one label for each row. Pass new rows as data=.")
    return dataset.levels(_groups(means, by, dataset, block)).with_missing()


def _groups(means: Callable[[], Array], by: str | Vector | None, dataset: Dataset, block: Block) -> pd.Series:
    if by is None:
        return _tenths(means(), block, "predicted")
    if isinstance(by, list | tuple) and len(by) < block.y.size and all(isinstance(name, str) for name in by):
        raise ValueError(f"by takes one column, not {by!r}. To cross several, join them into one column of labels.")
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
    column = Lookup.of(dataset).labels(by, "by")
    if dataset.codes_as_factor(name) or not is_numeric(column) or column.nunique() <= _MOST_LEVELS:
        return column.rename(name)
    return _tenths(as_floats(column, name), block, name)


def _of_groupings(dataset: Dataset, block: Block) -> Array | None:
    """The rows' levels in the two coarsest groupings that they have: kinds × rows."""
    members = block.members
    if block.cells is not None and (cells := block.cells[:, 0]).any():
        members = cells.astype(np.intp)
    if members is None and dataset.source is not None:  # new rows at effects of 0
        known = [x.label_columns for x in dataset.groupings if set(x.label_columns) <= set(dataset.source.columns)]
        frames = (pd.DataFrame({name: dataset.column(name).array for name in names}) for names in known)
        members = np.array([dataset.cells(frame).with_missing().codes for frame in frames])
    if members is None:
        return None
    counts = [np.unique(codes).size for codes in members]
    kept = [k for k in np.argsort(counts, kind="stable") if counts[k] > 1][:2]
    return members[kept] if kept else None


def _of_sandwich(fit: Fit, new: Dataset | None) -> Array | None:
    """The fit's clusters, on its own rows or on some `new` ones."""
    sandwich = fit.errors.sandwich
    if not fit.errors.clusters:
        return None
    if isinstance(sandwich, Clustered) and new is None:
        return np.asarray(sandwich.groups)
    names = list(sandwich.columns) if isinstance(sandwich, Clustered) else []
    if names and new is not None and new.source is not None and set(names) <= set(new.source.columns):
        return np.asarray(cluster_codes(names, new))
    warn(
        "The fit has clusters, but those of these rows are not known, so the intervals take the rows as independent "
        "and may be too narrow. Pass groups=.",
        SpecificationWarning,
    )
    return None


def clusters_of(fit: Fit, groups: Clusters | None, dataset: Dataset, block: Block) -> Array | None:
    """Those within which some rows may be correlated: as given, or else the fit's groupings or clusters."""
    if groups is not None:
        return np.asarray(cluster_codes(groups, dataset))
    if fit.dataset.groupings:
        return _of_groupings(dataset, block)
    return _of_sandwich(fit, None if dataset is fit.dataset else dataset)


def _outcomes(
    fit: Fit, estimate: Estimate, block: Block, layer: tuple[float, float | None] | None, threshold: float | None
) -> Outcomes:
    """What is to be added up: the responses, their part in a layer, or whether they pass a threshold."""
    if layer is None and threshold is None:
        if block.observation is not None:
            raise ValueError(
                "Censored or truncated responses do not add up to the mean. Use evaluate or plot_qq, or for censored "
                "ones a layer= below the cap."
            )
        outcomes = Outcomes.of_responses(estimate, block)
    else:
        low, high = _read_layer(layer, threshold)
        _require_seen(block, low, high)
        fit.specification.weighting.require_law(block)
        if layer is None:
            return Outcomes.of_exceedances(estimate, block, low)
        if estimate.problem.family.response.is_discrete:
            raise ValueError("A layer is of amounts. For counts, pass threshold=.")
        outcomes = Outcomes.of_layer(estimate, block, low, high)
    if not np.isfinite(outcomes.means).all():
        raise ValueError(f"The fitted mean is not finite, so there is nothing to calibrate. {fit.mean_cure}")
    return outcomes


def _read_layer(layer: tuple[float, float | None] | None, threshold: float | None) -> tuple[float, float]:
    """Its two ends, which for a threshold are the same."""
    ends = np.array((threshold, threshold) if layer is None else layer, dtype=object).ravel().tolist()
    ends = [*ends[:-1], np.inf if ends and ends[-1] is None else ends[-1]]
    is_sound = len(ends) == 2 and all(isinstance(end, Real) for end in ends) and np.isfinite(ends[0])
    if not is_sound or (layer is not None and (threshold is not None or not ends[0] < ends[1])):
        raise ValueError("Pass one of layer=(low, high), with low below high, and threshold=, a number.")
    return float(ends[0]), float(ends[1])


def _require_seen(block: Block, low: float, high: float) -> None:
    """Raise unless it is known of every row where it lies between two values."""
    if (seen := block.observation) is None:
        return
    censoring = 0 if seen.censoring is None else seen.censoring
    if seen.is_truncated or np.any((censoring > 0) & (block.y < high)) or np.any((censoring < 0) & (block.y > low)):
        raise ValueError(
            "Truncation, or censoring within this layer or before this threshold, hides what some rows put there. "
            "Choose one below every cap, or use plot_qq."
        )


def _require_mixed_glm(problem: Problem) -> None:
    try:
        check_balance(problem, "glm")
    except ValueError as error:
        reason = str(error).rpartition(". ")[0]  # its last sentence is advice on how to fit
        raise ValueError(
            f"balance_test compares the slopes with a mixed GLM's. {reason}. Look at calibration()."
        ) from None


def _label(group: object) -> str:
    if isinstance(group, pd.Interval):
        return f"{group.left:.4g} to {group.right:.4g}"
    return f"{group:.4g}" if isinstance(group, float) else str(group)


class Calibration(FromFit):
    """Whether the fitted mean can be believed."""

    def balance_test(self) -> HypothesisTest:
        """Test that the likelihood's slopes are also those of the mean.

        They are if the response's law about its mean is the same on every row, or if submodels describe how it
        changes. If the test rejects, add a submodel for a shape, or use ``balance="glm"``. The GLM that they are held
        against has no penalty, so the test also finds a smooth that is too stiff for the mean. With random effects it
        is a mixed GLM, and the test needs many independent groups.

        Returns
        -------
        HypothesisTest
            Hausman's `statistic`, with `df` and `pvalue`. It is robust if the fit's `cov_type` is.
        """
        fit = self._fit
        fit.require_errors("balance_test")
        if not fit.problem.family.predicts_mean or fit.problem.rows.sample.observation is not None:
            check_balance(fit.problem, "total")  # for its reason
        if fit.problem.shifted:
            _require_mixed_glm(fit.problem)
        if not can_move_level(fit.problem):
            raise ValueError("balance_test sets the mean's level aside, so it needs a model with a free intercept.")
        posed = replace(fit.problem, is_restricted=False)
        if fit.balance is None and not fit.problem.is_restricted:
            plain = fit.estimate
        elif fit.balance is not None and fit.balance.kind == "total":
            plain = fit.balance.first
        elif fit.problem.is_penalised:  # the likelihood chooses its own smoothness
            plain = conclude(maximise_smoothly(posed, Settings()))
        else:
            plain = conclude(likelihood_ratio.refit(posed))
        sandwich = fit.errors.sandwich if fit.errors.requested or fit.is_sampled else None
        clusters = fit.errors.clusters
        if posed.shifted:
            if not isinstance(sandwich, Clustered):
                sandwich = Clustered(False, default_clusters(posed, "balance_test"))
            clusters = tuple(sandwich.counts(posed.rows))
            value, df = grouped_statistic(plain, mixed_glm(posed, Settings()), posed, sandwich)
        else:
            value, df = slopes_statistic(plain, posed, sandwich)
        check_power(fit.specification.slopes, clusters, "balance_test")
        return likelihood_ratio.chi2_test(value, df, "the likelihood's slopes being the mean's", "Hausman test")

    def calibration(
        self,
        by: str | Vector | None = None,
        data: Observed | None = None,
        *,
        alpha: float = 0.05,
        groups: Clusters | None = None,
        layer: tuple[float, float | None] | None = None,
        threshold: float | None = None,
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
            The intervals have level 1 - `alpha`. They take the fit as given.
        groups : str, list of two str, or array_like, optional
            Clusters within which the rows may be correlated, such as people. By default they are the fit's clusters, or
            the groupings of its random effects. Without any, the rows count as independent; for a plain binomial, the
            trials.
        layer : (float, float), optional
            Add up only what each response puts between these two values, to check a layer before pricing it. The second
            may be None. Its interval comes from the rows in the layer, so it needs a few dozen of those.
        threshold : float, optional
            Count the responses above this value, against the fitted chances.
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
        estimate, dataset, block = seen_rows(fit, data, given)
        is_drawn = data is None and "random" not in given
        if is_drawn:
            block = fit.at_drawn_effects(np.random.default_rng(RESIDUAL_SEED))
        outcomes = _outcomes(fit, estimate, block, layer, threshold)
        means = partial(Quantity(estimate.problem, "mean").at, block, estimate.coefficients)
        codes, levels = levels_by(means, by, dataset, block)
        clusters = (
            None if is_drawn and groups is None and fit.dataset.groupings else clusters_of(fit, groups, dataset, block)
        )
        return calibration_table(outcomes, codes, levels, probability(alpha, "alpha"), clusters)

    def plot_calibration(
        self,
        by: str | Vector | None = None,
        data: Observed | None = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        groups: Clusters | None = None,
        layer: tuple[float, float | None] | None = None,
        threshold: float | None = None,
        **given: Unpack[ObservedKeywords],
    ) -> Figure:
        """The ratios of `calibration`, with their intervals. The arguments are the same."""
        table = self.calibration(by, data, alpha=alpha, groups=groups, layer=layer, threshold=threshold, **given)
        labels = [_label(group) for group in table.index]
        figure, ax = plots.one_panel(ax, size=layout.size_for_levels(labels))
        plots.ratios(ax, labels, table["ratio"].to_numpy(), table[["lower", "upper"]].to_numpy())
        ax.set_xlabel("predicted mean" if by is None else str(table.index.name), parse_math=False)
        ax.set_ylabel("observed / expected")
        what = f"Totals of {self._fit.model.endog_names}" + ("" if layer is None else f" in the layer {layer}")
        what = what if threshold is None else f"Rows with {self._fit.model.endog_names} above {threshold:g}"
        layout.title(ax, f"{what}, with {layout.percent(1 - alpha)} intervals")
        return figure

    def evaluate(
        self, data: Observed | None = None, *, scores: Sequence[str] | None = None, **given: Unpack[ObservedKeywords]
    ) -> pd.Series:
        """Scores of the fit on new rows, which are given as to `calibration`. Incomplete ones are left out.

        Parameters
        ----------
        scores : list of str, optional
            Further scores. "gini" is twice the area above the curve of `plot_lorenz`: higher orders the risks better.
            "crps" is the mean continuous ranked probability score, in the response's unit: lower is better.

        Returns
        -------
        Series
            `log_score`, the mean log-density: higher is better. `mean_ratio`, the expected total over the observed.
            `deviance`, the mean deviance of the matching GLM: gamma (Tweedie of power 1.5 if there is a mass at 0),
            Poisson, binomial or normal. `coverage`, the share of responses between the fitted 5% and 95% quantiles,
            ends included. With censoring or truncation, all but the first are NaN.
        """
        fit = self._fit
        further, (estimate, _, block) = scoring.read_scores(scores, fit.problem.family), seen_rows(fit, data, given)
        found = scoring.score_rows(estimate, block).means() | {"coverage": scoring.coverage(estimate, block)}
        for name in further:
            if name == "crps":
                found[name] = scoring.total_crps(estimate, block) / block.total(1.0)
            else:
                is_seen = block.observation is None
                found[name] = experience_of(fit, data, given)[0].gini() if is_seen else np.nan
        return pd.Series(found)
