"""Lift charts and Lorenz curves, for one fit or for a frequency and a severity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ... import compat
from ...exceptions import whole_number
from ...graphics import layout, lifts, plots
from ...inference.lift import Experience, binned
from ...inputs.datasets.dataset import Dataset
from ...inputs.other_rows.observed import Observed
from ...special.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Rated(NamedTuple):
    """The experience of some complete rows, and their places among all that were given."""

    experience: Experience
    places: Array

    @classmethod
    def of(cls, experience: Experience, rows: Dataset) -> Rated:
        kept = rows.selection.kept
        return cls(experience, np.arange(rows.y.size) if kept is None else np.asarray(kept))

    def among(self, other: Rated) -> Experience:
        """That of the rows that both have."""
        return Experience(*np.array(self.experience)[:, np.isin(self.places, other.places)])


class Lifts(ABC):
    """Whatever predicts a rate."""

    @abstractmethod
    def _rated(self, data: Observed | None, given: dict[str, Any]) -> Rated: ...

    @abstractmethod
    def _keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """Those of another's keywords that this one takes too."""

    def _experiences(self, data: Observed | None, against: object, given: dict[str, Any]) -> list[Experience]:
        own = self._rated(data, given)
        if against is None:
            found = [own.experience]
        elif isinstance(rival := compat.unwrapped(against), Lifts):
            other = rival._rated(data, rival._keywords(given))
            found = [own.among(other), other.among(own)]
            if not found[0].observed.size or not np.allclose(found[0].observed, found[1].observed, 1e-6, 0):
                raise ValueError("against must be a fit of the same losses, with the same weights, on the same rows.")
        else:
            raise TypeError(f"against must be a mixreg fit or a Compound, not {type(against).__name__}.")
        if not all(np.isfinite(one.expected).all() for one in found):
            raise ValueError("The fitted mean is not finite, so it gives no order. Refit with balance='total'.")
        return found

    def lift(self, data: Observed | None = None, bins: int = 10, against: object = None, **given: Any) -> pd.DataFrame:
        """Observed and expected totals, in bins of equal exposure from the lowest predicted rate to the highest.

        A row's exposure is its `exposure`, or else exp(offset), times any weights and trials. Rows that tie, or lie
        across the edge of a bin, are shared between bins in proportion, so the order of the rows never matters.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with their responses, best held out. By default, the fit's. Incomplete ones are left out.
        bins : int
            How many.
        against : fit or Compound, optional
            Gives the double lift: the bins are in order of this rate over that one's, to show where the two differ.
        **given
            As in `calibration`.

        Returns
        -------
        DataFrame
            Each bin's total `exposure`, `observed` and `expected`, and the `against` fit's expected total.
        """
        own, *others = self._experiences(data, against, given)
        order = own.expected / others[0].expected if others else own.rates
        totals = binned(order, np.array([*own, *(other.expected for other in others)]), whole_number(bins, "bins"))
        index = pd.RangeIndex(1, len(totals) + 1, name="bin")
        return pd.DataFrame(totals, index, [*own._fields, *["against"] * len(others)])

    def plot_lift(
        self, data: Observed | None = None, bins: int = 10, against: object = None, ax: Axes | None = None, **given: Any
    ) -> Figure:
        """The totals of `lift` as rates. A double lift shows them over the `against` fit's, which lies at 1."""
        table = self.lift(data, bins, against, **given)
        figure, ax = plots.one_panel(ax)
        unit = table["exposure" if against is None else "against"].to_numpy()
        lifts.lift(ax, {name: table[name].to_numpy() / unit for name in table.columns[1:]})
        order = "predicted rate" if against is None else "this rate over the other fit's"
        ax.set_xlabel(f"bins of equal exposure, by {order}")
        ax.set_ylabel("for each unit of exposure" if against is None else "over the other fit's total")
        layout.title(ax, "Lift" if against is None else "Double lift")
        return figure

    def plot_lorenz(
        self, data: Observed | None = None, against: object = None, ax: Axes | None = None, **given: Any
    ) -> Figure:
        """The share of the losses against that of the exposure, in order of the predicted rate, with Gini's index.

        `against` adds the curve of another fit. The arguments are those of `lift`.
        """
        found = self._experiences(data, against, given)
        if np.any(found[0].observed < 0) or not found[0].observed.any():
            raise ValueError("A Lorenz curve is of shares of a total, so it needs losses, and none below 0. Use lift.")
        figure, ax = plots.one_panel(ax, (5.2, 4.8))
        names = "this fit", "against"
        lifts.lorenz(ax, {f"{name}: Gini {x.gini():.3f}": x.lorenz() for name, x in zip(names, found, strict=False)})
        layout.title(ax, "Lorenz curve")
        return figure
