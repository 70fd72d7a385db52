"""What a user asks to have predicted, turned into quantities."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...fitting.problems.problem import Problem
from ...inference.quantities import Quantity
from ...inputs.frames.types import PerRow
from ...inputs.other_rows.new_rows import NewRows
from ...inputs.specification import Specification
from ...special.types import Array, Value

#: A value of the response for each row; for a layer, the pair (low, high).
Threshold: TypeAlias = PerRow | tuple[PerRow, PerRow | None]


class Unstated(str):
    """A default, which equals its text but can be told from that text when the user states it."""


UPPER, FITTED = Unstated("upper"), Unstated("fitted")


class Question(NamedTuple):
    """What to predict. `predict` describes the fields."""

    which: str
    q: float | Sequence[float] | None = None
    u: Threshold | None = None
    side: str = "upper"

    @classmethod
    def asked(cls, which: str, q: float | Sequence[float] | None, u: Threshold | None, side: str) -> Self:
        """The user's question, with a warning if a tail mean leaves the side to a default that was hardly meant."""
        if which == "tail_mean" and isinstance(side, Unstated) and (_is_below(q, 0.5) or _is_below(u, 0.0)):
            warn(
                "By default a tail mean is that of the upper tail, which from so low a threshold is most of the law. "
                "For the lower tail, as in an expected shortfall, pass side='lower'. To keep this, pass side='upper'.",
                SpecificationWarning,
            )
        return cls(which, q, u, str(side) if isinstance(side, Unstated) else side)

    @property
    def levels(self) -> Sequence[float] | None:
        """`q`, if it asks for a column for each of several levels."""
        return self.q if np.ndim(self.q) == 1 else None  # type: ignore[arg-type, return-value]

    @property
    def thresholds(self) -> list[PerRow]:
        """`u`; for a layer, its two ends."""
        if self.u is None:
            return []
        if self.which != "layer":
            return [self.u]
        if not (isinstance(self.u, tuple | list) and len(self.u) == 2):
            raise ValueError("which='layer' takes u=(low, high), each a number, an array or the name of a column.")
        return [self.u[0], np.inf if self.u[1] is None else self.u[1]]

    @property
    def needs_law(self) -> bool:
        """Whether the answer depends on the whole law of a row, which is not known for every average of values."""
        return self.which not in ("mean", "linear")

    def quantities(self, problem: Problem, per_row: Callable[[PerRow, str], Value]) -> list[Quantity]:
        """One for each level. `per_row` reads a threshold."""
        bounds = [per_row(u, "u") for u in self.thresholds]
        bound = None
        if bounds:
            bound = tuple(bounds) if self.which == "layer" else bounds[0]
        levels = [self.q] if self.levels is None else self.levels
        return [Quantity(problem, self.which, level, bound, self.side) for level in levels]

    def quantity(self, problem: Problem, per_row: Callable[[PerRow, str], Value]) -> Quantity:
        """The one quantity that can have a standard error."""
        if self.levels is not None:
            raise ValueError(f"q must be one level between 0 and 1, such as 0.99, not {self.q!r}.")
        return self.quantities(problem, per_row)[0]

    def answer(self, model: Specification, problem: Problem, coefficients: Array, rows: NewRows) -> Array:
        """The quantity for each complete row."""
        if self.needs_law:
            model.weighting.require_law(rows.block)
        quantities, count = self.quantities(problem, rows.per_row), rows.block.y.size
        if self.levels is not None and 0 < count < len(quantities):  # a call for each row is then the fewer
            at_all_levels = replace(quantities[0], level=np.array(self.levels, float))
            copies = (rows.block.take(np.full(len(quantities), row)) for row in range(count))
            return np.array([at_all_levels.at(block, coefficients) for block in copies])
        columns = [quantity.at(rows.block, coefficients) for quantity in quantities]
        return columns[0] if self.levels is None else np.column_stack(columns)


def _is_below(given: object, bound: float) -> bool:
    """Whether it holds numbers, all below the bound."""
    values = np.asarray(given)
    return bool(values.dtype.kind in "fiu" and values.size and np.all(values < bound))


def one_number(u: PerRow, what: str) -> float:
    """A threshold for a question that has no rows."""
    if isinstance(u, str) or not np.isscalar(u):
        raise ValueError(f"Effects at one typical row need {what} as a number. Use at='overall' for one on each row.")
    return float(u)  # type: ignore[arg-type]


def placeholder(u: PerRow, what: str) -> float:
    """A threshold, or NaN for one that only the rows can give."""
    return np.nan if isinstance(u, str) else one_number(u, what)
