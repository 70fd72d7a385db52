"""A name for each kind of input, so that a signature says what to pass."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse


class ForeignTable(Protocol):
    """A table or column of polars or Arrow."""

    def to_pandas(self) -> pd.DataFrame | pd.Series: ...


#: A Dask DataFrame or Series. Dask is optional, so its classes cannot be named.
DaskFrame: TypeAlias = Any

#: Named columns.
Data: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ForeignTable
#: One value for each row.
Vector: TypeAlias = ArrayLike | pd.Series | ForeignTable
#: A design, with one row for each observation.
Matrix: TypeAlias = ArrayLike | pd.DataFrame | ForeignTable | sparse.sparray | sparse.spmatrix
#: One value for each row, one for all of them, or the name of a column.
PerRow: TypeAlias = Vector | float | str
#: Rows to predict for: named columns if the model has a formula, and otherwise a design.
NewData: TypeAlias = Data | Matrix
#: For each shape or point mass, a one-sided formula or a design.
Submodels: TypeAlias = Mapping[str, str | Matrix | None]
#: A boolean mask, or the labels of rows.
Subset: TypeAlias = Vector | Sequence[Hashable] | slice
#: Linear constraints, as statsmodels' `t_test` takes them: text, a matrix R, or a pair (R, q).
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
#: Columns for penalised terms: names, or a dict from each name to its values or its number of knots.
PenalisedColumns: TypeAlias = str | Sequence[str] | Mapping[str, Vector | int | None]
#: The caller's variables, by name.
Namespace: TypeAlias = Mapping[str, object]
