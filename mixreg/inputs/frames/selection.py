"""Which of the caller's rows a model uses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import MissingValuesError
from ...special.types import Array
from .columns import aligned, as_pandas, as_vector, some_rows
from .types import Subset


@dataclass(frozen=True)
class Selection:
    """Which of the caller's rows are in use."""

    #: The labels of all the caller's rows.
    given: pd.Index
    #: Whether the caller's data had labels of their own.
    labelled: bool
    #: The positions in use, or None for all.
    kept: Array | None = None
    #: How many rows went for having a missing value.
    dropped: int = 0
    #: On how many of those rows each column was missing. A saved fit does not keep it.
    gaps: Counter[str] = field(default_factory=Counter, compare=False)

    @property
    def labels(self) -> pd.Index:
        return self.given if self.kept is None else self.given[self.kept]

    @property
    def own_labels(self) -> pd.Index | None:
        """`labels`, or None if the caller's data had none."""
        return self.labels if self.labelled else None

    def align(self, values: object, what: str) -> Any:
        """Values for all the caller's rows, in the order of those."""
        return aligned(values, self.given if self.labelled else None, len(self.given), what)

    def take(self, values: Array) -> Array:
        """The entries in use, of an array whose last axis runs over all the caller's rows."""
        return values if self.kept is None else values[..., self.kept]

    def pick(self, given: object, what: str) -> pd.Series | pd.DataFrame | Array:
        """The entries in use, of values given for all the caller's rows or for those in use alone."""
        values = as_pandas(given)
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        values = values if labelled or np.ndim(values) == 0 else np.asarray(values)
        shortened = np.ndim(values) and len(values) != len(self.given)
        if shortened and self.kept is not None and (len(values) == self.kept.size or (labelled and self.labelled)):
            return aligned(values, self.own_labels, self.kept.size, what)
        values = self.align(values, what)
        if self.kept is None:
            return values
        return values.iloc[self.kept] if labelled else values[self.kept]

    def narrowed(self, keep: Array, dropped: int = 0) -> Selection:
        """The selection with only those of its rows that `keep` marks."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep) if self.kept is None else self.kept[keep]
        return replace(self, kept=kept, dropped=self.dropped + dropped)

    def subset(self, given: Subset | None) -> Selection:
        """The rows that statsmodels' `subset` picks: a mask, a slice or labels."""
        if given is None:
            return self
        subset = as_pandas(given)
        if not isinstance(subset, slice) and pd.api.types.infer_dtype(subset) == "boolean":
            mask = self.align(subset, "subset")
            return self.narrowed(as_vector(mask, "subset") == 1)
        try:
            kept = pd.Series(np.arange(len(self.given)), self.given).loc[subset]
        except KeyError as error:
            raise ValueError(f"subset must be a boolean mask or row labels, but {error}.") from error
        return replace(self, kept=np.atleast_1d(kept))

    def complete(self, gaps: Mapping[str, Array], missing: str, counted: Array | None) -> Selection:
        """Without the rows that have a gap in any column, or that are not `counted`."""
        if missing not in ("none", "drop", "raise"):
            raise ValueError(f"missing must be 'none', 'drop' or 'raise', not {missing!r}.")
        keep = np.ones(len(self.labels), dtype=bool) if counted is None else counted.copy()
        wanted = np.count_nonzero(keep)
        counts = Counter({name: int(np.count_nonzero(gap & keep)) for name, gap in gaps.items()})
        for name, gap in gaps.items():
            if missing != "drop" and (gap & keep).any():
                raise MissingValuesError(
                    f"{name} is missing on {some_rows(gap & keep, self.labels)}. Pass missing='drop' to leave "
                    "such rows out."
                )
            keep &= ~gap
        return replace(self.narrowed(keep, int(wanted - np.count_nonzero(keep))), gaps=self.gaps + counts)

    def without(
        self, gaps: Mapping[str, Array], missing: str, counted: Array | None = None
    ) -> tuple[Selection, Selection]:
        """`complete`; and the same rows as a selection from those that are in use now."""
        here = Selection(self.labels, self.labelled).complete(gaps, missing, counted)
        if here.kept is None:
            return self, here
        kept = here.kept if self.kept is None else self.kept[here.kept]
        return replace(self, kept=kept, dropped=self.dropped + here.dropped, gaps=self.gaps + here.gaps), here

    def require_rows(self) -> None:
        """Raise if no row is left."""
        if len(self.labels):
            return
        if not self.dropped:
            raise ValueError("There are no rows to fit. Check the data, subset and weights.")
        worst = self.gaps.most_common(3)
        if everywhere := [name for name, count in worst if count == self.dropped]:
            cause = f"{everywhere[0]} is missing on all of them. Fill it, or leave it out of the model."
        else:
            cause = "".join(f"{name} is missing on {count:,}. " for name, count in worst) + "Fill or leave out some."
        raise ValueError(f"There are no rows to fit after dropping {self.dropped:,} with missing values. {cause}")
