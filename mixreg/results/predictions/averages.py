"""The average of some rows' predictions, overall or group by group."""

from collections.abc import Sequence
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...families.base import Parameter
from ...fitting.problems.rows import Block
from ...inference.bounds import Bounds, bounds_of
from ...inference.quantities import Quantity, average_gradients
from ...inference.reference import Reference
from ...inference.views import View
from ...inputs.datasets.dataset import Dataset
from ...inputs.frames.types import PerRow, Vector
from ...inputs.other_rows.new_rows import NewRows
from ...special.types import Array, Value
from ...storage.families import scale_from, scale_state
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ...storage.reports import bounds_from, bounds_state
from ..fitted import Fit

#: A column's name, several of them, or one label for each row.
By: TypeAlias = str | Sequence[str] | Vector

_WEIGHTS = "freq_weights", "sampling_weights"
_TOLERATED_SHRINKAGE = 0.6  # standard errors
_FOR_THESE_GROUPS = (
    "These errors hold for these groups only. For the average over all such groups, pass random='average'."
)


class AveragePredictions(Saved, kind="average predictions"):
    """Average predictions with their errors, which take the rows' covariates as given.

    Attributes
    ----------
    predicted, se : ndarray
        One for each group; also under the names `predicted_mean` and `se_mean`.
    row_labels : Index
        The groups.
    """

    def __init__(
        self,
        predicted: Array,
        se: Array,
        row_labels: pd.Index,
        scale: Parameter,
        df: Value | None,
        bounds: Bounds,
        note: str = "",
    ) -> None:
        self.predicted = self.predicted_mean = predicted
        self.se = self.se_mean = se
        self.row_labels, self._scale, self._reference = row_labels, scale, Reference(df)
        self._bounds, self._note = bounds, note

    def _state(self, scope: Scope) -> State:
        return {
            "predicted": self.predicted,
            "se": self.se,
            "row_labels": self.row_labels,
            "scale": scale_state(self._scale),
            "df": self._reference.df,
            "bounds": bounds_state(self._bounds),
            "note": self._note,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        scale, bounds = scale_from(state["scale"]), bounds_from(state.get("bounds"))
        return cls(
            state["predicted"], state["se"], state["row_labels"], scale, state["df"], bounds, state.get("note", "")
        )

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Confidence intervals of level 1 - `alpha`, which are built on the quantity's link scale."""
        return self._bounds.interval(self._scale, self.predicted, self.se, self._reference.critical_value(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each group, under statsmodels' column names."""
        columns = np.c_[self.predicted, self.se, self.conf_int(alpha)]
        return pd.DataFrame(columns, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])

    def __repr__(self) -> str:
        return f"{self.summary_frame()!r}\n{self._note}".rstrip()


def fitted_sides(dataset: Dataset, rows: NewRows, names: Sequence[str]) -> list[Array]:
    """Those of some sides that the rows have. New rows take them from the columns that the fit named."""
    found = []
    for name in names:
        if rows.lookup.dataset is not None and name in dataset.sides:
            found.append(rows.per_row(dataset.sides[name], name))
        elif name in dataset.side_columns and rows.lookup.has_column(dataset.side_columns[name]):
            found.append(rows.per_row(dataset.side_columns[name], name))
    return found


def row_weights(dataset: Dataset, rows: NewRows, quantity: Quantity, given: PerRow | None) -> Array:
    """Each row's weight in an average: `given`, or else the product of the fit's own kinds of weight and any trials."""
    factors = fitted_sides(dataset, rows, _WEIGHTS) if given is None else [rows.per_row(given, "agg_weights")]
    if given is None and (trials := rows.block.trials) is not None:  # a row that lacks them is incomplete
        factors.append(np.nan_to_num(trials) if quantity.is_of_one_trial else 1.0 * ~np.isnan(trials))
    weights = np.prod([np.ones(rows.block.y.size), *factors], axis=0)
    if not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("The weights of an average must be finite and not negative. Correct or drop those rows.")
    return weights


def row_labels(rows: NewRows, by: By | None) -> pd.DataFrame:
    """The columns that divide the complete rows into groups."""
    lookup = rows.lookup
    if by is None:
        labels = pd.DataFrame({None: np.full(lookup.count, "average")})
    elif isinstance(by, str):
        labels = pd.DataFrame({by: lookup.column(by, "by").array})
    elif isinstance(by, list | tuple) and all(isinstance(name, str) and lookup.has_column(name) for name in by):
        labels = pd.DataFrame({name: lookup.column(name, "by").array for name in by})
    else:
        try:
            given = lookup.labels(by, "by")
        except ValueError as error:
            raise ValueError(f"{error} by takes names of the data's columns, or one label for each row.") from None
        labels = given if isinstance(given, pd.DataFrame) else given.to_frame(getattr(by, "name", None))
    return labels if rows.complete is None else labels[rows.complete]


def averaged(
    fit: Fit, view: View, quantity: Quantity, rows: NewRows, weights: Array, labels: pd.DataFrame
) -> AveragePredictions:
    """Σ w·prediction / Σ w in each group. Rows with no label, or with a weight of 0, are left out."""
    quantity.require_smooth()
    values = quantity.at(rows.block, fit.estimate.coefficients)
    used = (weights > 0) & labels.notna().all(axis=1).to_numpy()
    if not used.any():
        raise ValueError("No row is complete and has a weight above 0, so there is nothing to average.")
    codes, index = fit.dataset.cells(labels[used])
    groups = np.full(used.size, len(index))  # one more group, for the rows left out
    groups[used] = codes
    shares = np.zeros(used.size)
    shares[used] = weights[used] / np.bincount(groups[used], weights[used])[groups[used]]
    predicted = np.bincount(groups[used], shares[used] * values[used])
    errors = view.standard_errors(average_gradients(view, quantity, rows.block, shares, groups))[: len(index)]
    if view.own.solver is not None and fit.balance is None and fit.problem.rows.count:
        gaps = _shrinkage(fit, view, quantity, rows.block, values)
        _check_shrinkage(np.bincount(groups[used], (shares * gaps)[used]), errors)
    bounds = bounds_of(view, quantity, rows.block, (predicted, errors), (groups, shares))
    df = fit.reference.df
    if fit.has_own_dfs:
        each = zip(average_gradients(view, quantity, rows.block, shares, groups), errors[:, None], strict=False)
        df = np.ravel([np.asarray(fit.view_reference(view, gradient[None], error).df) for gradient, error in each])
    note = "" if view.own.solver is None else _FOR_THESE_GROUPS
    return AveragePredictions(predicted, errors, index, quantity.scale, df, bounds, note)


def _shrinkage(fit: Fit, view: View, quantity: Quantity, block: Block, values: Array) -> Array:
    """What each row's quantity would gain if averaged over its own effects given the data, and not taken at their mode.

    That law has a spread, which three nodes stand for, and a mean that its skewness moves from the mode.
    """
    coefficients, own = view.estimate.coefficients, view.own
    to_means = own.effects.shifts(block, own.mean_less_mode(fit.estimate, fit.block()))
    with np.errstate(invalid="ignore"):
        gaps = quantity.at(block.shifted(to_means), coefficients) - values
        for j, sds in own.predictor_sds(block).items():
            for side in (-1, 1):
                gaps += (quantity.at(block.shifted({j: side * np.sqrt(3) * sds}), coefficients) - values) / 6
    return gaps


def _check_shrinkage(gaps: Array, errors: Array) -> None:
    """The errors of the groups' effects cancel in an average, but their shrinkage does not."""
    if np.any(np.abs(gaps) > _TOLERATED_SHRINKAGE * errors):
        warn(
            "This average takes each group at its fitted effect. Those of small groups are shrunk, which biases it, "
            "so that its interval covers too seldom. Pass random='average' for the average over all such groups.",
            SpecificationWarning,
        )


def copies_of(dataset: Dataset, rows: NewRows) -> Array:
    """How many rows each stands for in a total."""
    copies = np.prod([np.ones(rows.block.y.size), *fitted_sides(dataset, rows, ["freq_weights"])], axis=0)
    if not np.all((copies >= 0) & (copies < np.inf)) or (copies.size and not copies.any()):
        raise ValueError("freq_weights must be finite, not negative, and not all 0. Correct or drop those rows.")
    return copies
