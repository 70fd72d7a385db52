"""Arguments that give one value a row, as the name of a column or as the values themselves."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ...special.types import Array
from ..frames.columns import aligned, as_vector
from ..frames.types import PerRow
from .dataset import Dataset


@dataclass(frozen=True)
class Lookup:
    """Some rows, and where their named columns are."""

    count: int
    index: pd.Index | None
    #: New rows have their columns in a frame, if they came with any. Those of a dataset have them there.
    frame: pd.DataFrame | None = None
    dataset: Dataset | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> Lookup:
        return cls(dataset.y.size, dataset.selection.own_labels, dataset=dataset)

    def has_column(self, name: str) -> bool:
        try:
            self.column(name, name)
        except ValueError:
            return False
        return True

    def column(self, name: str, keyword: str) -> pd.Series:
        """The column that the argument `keyword` names."""
        if self.dataset is not None:
            return self.dataset.column(name)
        if self.frame is None or name not in self.frame.columns:
            raise ValueError(
                f"The new data lack the {keyword} column {name!r}. Add it, or pass its values as {keyword}=."
            )
        return self.frame[name]

    def numbers(self, given: PerRow, keyword: str) -> Array:
        """A number for each row, from one number, an array or the name of a column."""
        if isinstance(given, str):
            return as_vector(self.column(given, keyword), keyword).copy()
        return as_vector(aligned(given, self.index, self.count, keyword), keyword).copy()

    def labels(self, given: object, keyword: str) -> pd.Series | pd.DataFrame:
        """A label for each row, from the name of a column, or an array that may include rows which the fit dropped."""
        if isinstance(given, str):
            return self.column(given, keyword)
        if self.dataset is None:
            values = aligned(given, self.index, self.count, keyword)
        else:
            values = self.dataset.selection.pick(given, keyword)
        return values if isinstance(values, pd.DataFrame) else pd.Series(values)
