"""Adjusted group means, and their pairwise contrasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, probability, warn
from ...families.base import Parameter
from ...families.masses import WithMasses
from ...inference import multiplicity
from ...inference.bounds import Bounds, bounds_of
from ...inference.quantities import average_gradients
from ...inference.reference import wald_ratio
from ...inference.views import AverageView
from ...inputs.datasets.links import gives_ratios
from ...inputs.designs.groupings import Random
from ...inputs.frames.sides import sides_that_are
from ...special.types import Array
from ...storage.families import scale_from, scale_state
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ...storage.reports import bounds_from, bounds_state
from ...tables import Panel, PanelSummary, interval_header, number
from ..checks.tails import check_tail
from ..fitted import Fit
from ..predictions.questions import Question, one_number
from ..saving import fit_from, fit_state
from .reference_grid import ReferenceGrid

_MOST_PAIRS = 50_000  # the cap on the rows of `pairwise`


class MeanLabels(NamedTuple):
    """What the means are of, for their tables."""

    index: pd.Index
    #: How many levels of the index, the first ones, are those of `by`.
    depth: int
    title: str
    notes: list[str]


class MarginalMeans(Saved, kind="marginal means"):
    """Adjusted means of a factor's levels. A mean that the data do not settle is NaN."""

    def __init__(
        self,
        fit: Fit,
        random: Random,
        values: Array,
        gradients: Array,
        scale: Parameter,
        labels: MeanLabels,
        bounds: Bounds,
    ) -> None:
        self._fit, self._random, self._view = fit, random, fit.view(random)
        self._values, self._gradients, self._scale, self._labels = values, gradients, scale, labels
        self._bounds = bounds

    def _state(self, scope: Scope) -> State:
        labels = self._labels
        return {
            "fit": fit_state(self._fit, scope._replace(rows=False)),
            "random": self._random,
            "values": self._values,
            "gradients": self._gradients,
            "scale": scale_state(self._scale),
            "bounds": bounds_state(self._bounds),
            "labels": {"index": labels.index, "depth": labels.depth, "title": labels.title, "notes": labels.notes},
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        fit, text = fit_from(state["fit"]), state["labels"]
        labels = MeanLabels(index=text["index"], depth=text["depth"], title=text["title"], notes=text["notes"])
        scale, bounds = scale_from(state["scale"]), bounds_from(state.get("bounds"))
        return cls(fit, state["random"], state["values"], state["gradients"], scale, labels, bounds)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each mean's `estimate` and `std_err`, and its interval from `lower` to `upper`, of level 1 - `alpha`."""
        errors = self._view.standard_errors(self._gradients)
        critical = self._fit.reference_of(self._gradients).critical_value(alpha)
        ends = self._bounds.interval(self._scale, self._values, errors, critical)
        return _table(self._fit, self._values, errors, ends, self._labels.index)

    def pairwise(
        self, adjust: str = "tukey", alpha: float = 0.05, *, ratio: bool | Literal["odds"] = False
    ) -> pd.DataFrame:
        """Each level's mean less that of each earlier one, within each level of `by`.

        Parameters
        ----------
        adjust : {"tukey", "holm", "none"}
            How `pvalue` and the intervals allow for the number of pairs that can be estimated within a level of `by`.
            Holm's p-values come with Bonferroni's intervals.
        alpha : float
            The intervals have level 1 - `alpha`.
        ratio : bool or "odds"
            Divide the means instead, and test on the log scale. They must be positive, as with ``which="mean"``, where
            chances give risk ratios. Means on a log or logit link's own scale give rate ratios or odds ratios.
            "odds" divides the odds of chances: with ``random="average"``, that is the population's odds ratio.

        Returns
        -------
        DataFrame
            The columns of `summary_frame`, and `pvalue`. It is indexed like "M - L", or "M / L".
        """
        if adjust not in multiplicity.ADJUSTMENTS:
            raise ValueError(f"adjust must be one of {multiplicity.ADJUSTMENTS}, not {adjust!r}.")
        values, gradients = self._logs(ratio) if ratio else (self._values, self._gradients)
        k, later, earlier, index = self._pairs(" / " if ratio else " - ")
        with np.errstate(all="ignore"):
            gaps = values[later] - values[earlier]
            errors = self._view.standard_errors(
                gradients[i] - gradients[j] for i, j in zip(later, earlier, strict=True)
            )
            statistics = wald_ratio(gaps, errors).reshape(-1, k * (k - 1) // 2)
        # The pairs that cannot be estimated are not tested, and so need no allowance.
        families = np.count_nonzero(np.isfinite(statistics), axis=1).tolist()
        alpha = probability(alpha, "alpha")
        df = self._fit.reference.df
        if self._fit.has_own_dfs:
            df = self._fit.reference_of(gradients[later] - gradients[earlier]).df
        dfs = df.reshape(statistics.shape) if isinstance(df, np.ndarray) else [df] * len(families)
        halves = multiplicity.critical_values(alpha, np.repeat(families, statistics.shape[1]), adjust, df) * errors
        with np.errstate(all="ignore"):
            ends = np.c_[gaps - halves, gaps + halves]
            if ratio:
                gaps, errors, ends = np.exp(gaps), np.exp(gaps) * errors, np.exp(ends)
        pvalues = np.ravel(
            [multiplicity.adjusted_pvalues(x, adjust, own) for x, own in zip(statistics, dfs, strict=True)]
        )
        return _table(self._fit, gaps, errors, ends, index).assign(pvalue=pvalues)

    def _logs(self, ratio: bool | str) -> tuple[Array, Array]:
        """The logs of the means or of their odds, with their gradients."""
        if ratio not in (True, "odds"):
            raise ValueError(f"ratio must be True, False or 'odds', not {ratio!r}.")
        values, gradients, link = self._values, self._gradients, self._fit.specification.link
        if self._scale.name == "linear":
            is_logit = bool(np.isclose(link(0.2), special.logit(0.2)))
            if is_logit and isinstance(self._view, AverageView):
                warn(
                    "On the link's scale these are odds ratios within a group, whatever random= is. For the "
                    "population's, take the means with which='mean', and pass ratio='odds'.",
                    SpecificationWarning,
                )
            if is_logit or (ratio != "odds" and gives_ratios(link)):
                return values, gradients
        elif ratio == "odds":
            if self._scale.link == "logit":
                return special.logit(values), gradients / (values * (1 - values))[:, None]
        elif not np.any(values <= 0):
            return np.log(values), gradients / values[:, None]
        needed = "chances or proportions" if ratio == "odds" else "positive means on the response's scale"
        raise ValueError(f"ratio={ratio!r} needs {needed}. Take them with which='mean'.")

    def _pairs(self, sign: str) -> tuple[int, Array, Array, pd.Index]:
        """The number of means in a level of `by`; and each pair's later mean, its earlier one, and its label."""
        index, depth = self._labels.index, self._labels.depth
        cells = [cell if index.nlevels > 1 else (cell,) for cell in index]
        k = sum(cell[:depth] == cells[0][:depth] for cell in cells)
        if not 0 < len(cells) * (k - 1) // 2 <= _MOST_PAIRS:
            raise ValueError(
                f"pairwise compares from 1 to {_MOST_PAIRS:,} pairs, but there are {len(cells) * (k - 1) // 2:,}. "
                "Choose the levels with at=."
            )
        later, earlier = ((np.arange(0, len(cells), k)[:, None] + x).ravel() for x in np.tril_indices(k, -1))
        names = [", ".join(map(str, cell[depth:])) for cell in cells]
        labels = [(*cells[i][:depth], names[i] + sign + names[j]) for i, j in zip(later, earlier, strict=True)]
        pairs = pd.MultiIndex.from_tuples(labels, names=[*index.names[:depth], "contrast"])
        return k, later, earlier, pairs if depth else pairs.get_level_values(0)

    def summary(self, alpha: float = 0.05) -> PanelSummary:
        """The means as a table to print, with notes on what was averaged over and what was held."""
        table = self.summary_frame(alpha)
        names = [str(name) for name in table.index.names]
        rows = [
            [*map(str, cell if len(names) > 1 else [cell]), number(estimate, 4), *map(number, rest)]
            for cell, estimate, *rest in table.itertuples()
        ]
        header = [*names, "estimate", "std err", *interval_header(alpha)]
        return PanelSummary([Panel(rows, "l" * len(names) + "rrrr", header, self._labels.title)], self._labels.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _table(fit: Fit, values: Array, errors: Array, ends: Array, index: pd.Index) -> pd.DataFrame:
    """An estimate that runs off with an unsettled coefficient is wherever the fit stopped, so it is left out."""
    is_unknown = np.isnan(values) | (np.isnan(errors) & np.isfinite(values) & (fit.regularization is None))
    columns = np.where(is_unknown[:, None], np.nan, np.c_[values, errors, ends])
    return pd.DataFrame(columns, index, ["estimate", "std_err", "lower", "upper"])


def marginal_means(
    fit: Fit, grid: ReferenceGrid, depth: int, question: Question, random: Random, given: Mapping[str, float]
) -> MarginalMeans:
    """The quantity at each cell's average predictors."""
    view = fit.view(random)
    rows, is_unknown = grid.rows(given)
    block = fit.rows_at(rows, view)
    quantity = question.quantity(view.problem, one_number)
    quantity.require_smooth()
    if question.needs_law:
        fit.specification.weighting.require_law(block)
    if is_unknown.any():
        warn(
            f"The means of {handful(grid.index[is_unknown].tolist())} take in a combination of levels that the data "
            "lack, so they are NaN. Choose levels that occur together with at=, or keep them apart with by=.",
            SpecificationWarning,
        )
    if question.which == "linear" and not any(name in _mean_variables(fit) for name in grid.shown[depth:]):
        warn(
            f"{handful(grid.shown[depth:])} is only in a submodel, so it does not move the mean's linear predictor. "
            "Pass which='mean', or the quantity that you want.",
            SpecificationWarning,
        )
    values, cells = quantity.at(block, fit.estimate.coefficients), block.y.size
    gradients = np.array(list(average_gradients(view, quantity, block, np.ones(cells), np.arange(cells))))
    if quantity.is_mean:
        fit.check_mean(view)
    check_tail(fit, [quantity], block)
    bounds = bounds_of(view, quantity, block, (values, view.standard_errors(gradients)))
    labels = MeanLabels(grid.index, depth, _title(fit, question), _notes(fit, grid, question, random, given))
    return MarginalMeans(fit, random, np.where(is_unknown, np.nan, values), gradients, quantity.scale, labels, bounds)


def _mean_variables(fit: Fit) -> list[str]:
    dataset = fit.dataset
    return [*dataset.columns[0].variables, *dataset.offset_variables, *dataset.side_columns.values()]


def _are_locations(fit: Fit, question: Question) -> bool:
    return question.which == "linear" and not fit.problem.family.predicts_mean


def _title(fit: Fit, question: Question) -> str:
    what = f"{type(fit.specification.link).__name__.lower()} link" if question.which == "linear" else question.which
    details = [f"{name} = {value}" for name, value in (("q", question.q), ("u", question.u)) if value is not None]
    noun = "Locations" if _are_locations(fit, question) else "Means"
    return f"Marginal {noun} of {fit.model.endog_names} ({', '.join([what, *details])})"


def _notes(fit: Fit, grid: ReferenceGrid, question: Question, random: Random, given: Mapping[str, float]) -> list[str]:
    held, notes = grid.held, []
    for side in sides_that_are("needed"):
        column = fit.dataset.side_columns.get(side)
        if side in given:
            held[side] = given[side]
            if column is not None and column not in fit.dataset.covariates():
                held.pop(column, None)
        elif side in fit.dataset.sides and column not in grid.values:
            held[side] = float(grid.side(side)[0])
    if question.needs_law or fit.problem.family.mean_needs_law:
        held |= {side: given.get(side, value) for side, value in grid.known.items()}
    if grid.averaged:
        scale = "" if question.which == "linear" else ", on the link scale"
        notes.append(f"Averaged equally over the levels of {', '.join(grid.averaged)}{scale}.")
    if held:
        shown = (f"{name} = {x:.4g}" if isinstance(x, float) else f"{name} = {x}" for name, x in held.items())
        notes.append(f"Held at {', '.join(shown)}.")
    if question.which == "linear" and isinstance(fit.problem.family, WithMasses):
        notes.append("These leave out the point mass or hurdle. Pass which='mean' for the mean of the whole law.")
    if _are_locations(fit, question):
        notes.append('These are locations, from which a skewed law\'s mean lies apart. For means, pass which="mean".')
    if isinstance(random, Mapping):
        notes.append(f"The random effects are taken as {dict(random)}.")
    elif fit.dataset.groupings and random == "zero":
        notes.append("At random effects of 0.")
    elif fit.dataset.groupings:
        caveat = " On the link's scale that leaves the median group: for the population, pass which='mean'."
        notes.append("Averaged over the law of the random effects." + caveat * (question.which == "linear"))
    return notes
