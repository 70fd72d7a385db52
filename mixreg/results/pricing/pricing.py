"""What one fit offers for pricing."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from ...exceptions import probability
from ...inference.aggregate.dependence import Book
from ...inputs.frames.types import NewData
from ...inputs.other_rows.new_rows import NewRows, RowKeywords
from ...inputs.other_rows.observed import Observed, ObservedKeywords
from ...special.types import Seed
from ..checks.calibration import experience_of
from ..fitted import Fit, FromFit
from ..predictions.averages import copies_of
from ..predictions.predictions import viewed_rows
from .levels import Choices
from .lift import Lifts, Rated
from .tariff import Tariff, require_product
from .total import Total, check_losses, read_cover, source_of, total_of


def rating_table(
    fits: Sequence[Fit],
    data: NewData | None,
    choices: tuple[Mapping[str, Any] | None, ...],
    alpha: float,
) -> pd.DataFrame:
    """That of the product of some fits. `choices` are the user's `at`, `bands` and `base`."""
    for fit in fits:
        require_product(fit)
        fit.check_mean()
    given = Choices(*({} if one is None else one for one in choices))
    return Tariff(fits, _rows_to_rate(fits[0], data), given).frame(probability(alpha, "alpha"))


def _rows_to_rate(fit: Fit, data: NewData | None) -> NewRows:
    if data is None and not fit.dataset.y.size:
        raise ValueError(
            "A rating table takes its levels and weights from rows, and this fit holds none in memory. Pass some as "
            "data=, such as the present book."
        )
    return fit.specification.rows(data, True, {"random": "zero"})


def _column_of_var_weights(fit: Fit, data: NewData) -> str:
    column = fit.dataset.side_columns.get("var_weights")
    if column is None or not isinstance(data, pd.DataFrame | Mapping) or column not in data:
        lacked = "them" if column is None else f"the column {column!r}"
        raise ValueError(
            f"A row's loss is its response times its var_weights, but these rows lack {lacked}. Pass var_weights=, "
            "which is 1 for one unit each."
        )
    return column


def keywords_for(fit: Fit, given: dict[str, Any]) -> dict[str, Any]:
    """Those of some keywords for new rows that mean something to a fit."""
    sides = fit.dataset.sides
    found = {
        name: x for name, x in given.items() if name in sides or (name == "truncation" and fit.dataset.is_partly_seen)
    }
    random, keys = given.get("random"), [grouping.key for grouping in fit.dataset.groupings]
    if isinstance(random, Mapping):
        random = {key: choice for key, choice in random.items() if key in keys}
    return found | ({"random": random} if random and keys else {})


class Pricing(FromFit, Lifts):
    """The tariff, lift charts and the law of a total."""

    def _rated(self, data: Observed | None, given: dict[str, Any]) -> Rated:
        return Rated.of(*experience_of(self._fit, data, cast(ObservedKeywords, given)))

    def _keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        return keywords_for(self._fit, given)

    def rating_table(
        self,
        data: NewData | None = None,
        *,
        at: Mapping[str, object] | None = None,
        bands: Mapping[str, Sequence[float]] | None = None,
        base: Mapping[str, object] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The tariff of a fit with a log link: a base rate, and a relativity for each level of each term.

        A row's `predict` is the base rate, times one relativity from each term, times its exposure or exp(offset).
        Terms of the same variables are one term. A random effect's relativities are its credibility estimates.

        Parameters
        ----------
        data : DataFrame, optional
            The rows that give the levels and weights, such as the present book. By default, the fit's.
        at : dict, optional
            The values at which to list some numbers. By default a number with 30 values or fewer has them all, and any
            other has round ones near its quantiles.
        bands : dict, optional
            For some numbers, the edges of bands. A band's relativity is the geometric mean over its exposure.
        base : dict, optional
            The level of some variables whose relativity is 1. By default it is a factor's reference level in the
            formula, and the level at a number's median.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `term`, `level` (as text, joined by ":" in an interaction), `relativity`, `lower`, `upper`, and the level's
            exposure as `weight`. The first row is the base rate.
        """
        return rating_table([self._fit], data, (at, bands, base), alpha)

    def total(
        self,
        data: NewData | None = None,
        deductible: float = 0,
        limit: float = np.inf,
        uncertain: bool = False,
        rng: Seed = None,
        **rows: Unpack[RowKeywords],
    ) -> Total:
        """The law of the sum over some rows, each of which pays min(max(y - deductible, 0), limit).

        A row counts as often as its `freq_weights`, if it has the column that the fit named. With `var_weights`, y is
        the row's whole loss: its average or rate times that weight.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            The rows, all complete. By default, the fit's.
        deductible, limit : float
            The same for each row.
        uncertain : bool
            Include the uncertainty in the parameters, and in the groups' own effects. By default they are known.
        rng : int or Generator, optional
            The seed of any draws, which `uncertain` and new random effects need. By default it is fixed.
        **rows
            As in `predict`. With ``random="average"``, the rows of a group share one new effect.

        Returns
        -------
        Total
            It has `mean`, `std`, `cdf`, `sf`, `ppf`, `rvs`, `tail_mean`, and the numerical `error` of a quantile.
        """
        fit = self._fit
        if data is not None and fit.dataset.is_of_averages and rows.get("var_weights") is None:
            rows["var_weights"] = _column_of_var_weights(fit, data)
        cover, (view, new) = read_cover(fit, deductible, limit), viewed_rows(fit, data, True, rows)
        source = source_of(fit, view, new, uncertain)
        check_losses(fit, source, cover)
        return total_of(Book(source, None, copies_of(fit.dataset, new), cover, bool(uncertain)), rng)
