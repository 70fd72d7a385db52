"""The terms of a formula that are curves, such as ``s(x)``: reading them, learning them, and making their columns."""

from __future__ import annotations

import ast
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...exceptions import check_keywords, handful, whole_number
from ...special.types import Array
from ...terms import BASES
from ...terms.curves import Curve
from ..formulas.levels import indices_among, levels_of
from ..formulas.recipes import Recipe
from ..formulas.syntax import as_python, sole_name
from ..frames.columns import is_numeric, text_note
from ..frames.types import Namespace
from .factors import Factor

MOST_COLUMNS = 2_000  # in one term
_SIZE = 10  # functions in a curve, the constant and the line included


@dataclass(frozen=True)
class SmoothTerm:
    """A term as it was written, and once it is learnt, its curves."""

    #: The keyword of its basis.
    kind: str
    #: The code of its variable, and the recipe that computes that.
    name: str
    variable: Recipe
    by: Factor | None
    size: int
    period: tuple[float, float] | None
    curves: tuple[Curve, ...] = ()

    @classmethod
    def read(cls, kind: str, arguments: str, columns: Collection[str], namespace: Namespace) -> SmoothTerm:
        """From what stands inside its brackets."""
        text = as_python(f"{kind}({arguments})")
        try:
            call = ast.parse(text, mode="eval").body
        except SyntaxError as error:
            raise ValueError(f"Cannot read the term {text!r}: {error.msg}.") from None
        assert isinstance(call, ast.Call)
        given = {str(keyword.arg): ast.get_source_segment(text, keyword.value) or "" for keyword in call.keywords}
        if "bs" in given or "None" in given or len(call.args) != 1:
            raise ValueError(
                f"In {text!r}, {kind}() takes one variable, and k=, by= and cyclic= by name, as in "
                "s(hour, cyclic=(0, 24)). s() is always a cubic spline. For a surface, add a smooth of each variable; "
                "for bs='re', write (1 | g)."
            )
        check_keywords(f"{kind}()", given, ["k", "by", "cyclic"])
        if given.get("by", "").startswith(("'", '"')):
            raise ValueError(f"In {text!r}, write the column of by= without quotes, as in s(x, by=g).")
        code = ast.get_source_segment(text, call.args[0]) or ""
        is_plain = isinstance(call.args[0], ast.Name | ast.Call) or sole_name(code, columns)
        size = whole_number(_constant(given.get("k", str(_SIZE)), text, namespace), f"k in {text!r}", 3)
        return cls(
            kind=kind,
            name=sole_name(code, columns) or code,
            variable=Recipe.read(f"0 + {code}" if is_plain else f"0 + I({code})", columns, namespace),
            by=Factor.read(given["by"], columns, namespace) if given.get("by", "None") != "None" else None,
            size=size,
            period=_period(_constant(given.get("cyclic", "None"), text, namespace), text),
        )

    @property
    def label(self) -> str:
        return f"{self.kind}({self.name})"

    @property
    def recipes(self) -> list[Recipe]:
        return [self.variable] if self.by is None else [self.variable, self.by.recipe]

    @property
    def names(self) -> list[str]:
        return [name for curve in self.curves for name in curve.names]

    def tried(self, frame: pd.DataFrame) -> SmoothTerm:
        return replace(self, variable=self.variable.tried(frame), by=None if self.by is None else self.by.tried(frame))

    def with_variable(self, frame: pd.DataFrame) -> SmoothTerm:
        """The term with its variable learnt on complete rows."""
        is_time = self.name in frame and frame[self.name].dtype.kind in "mM"
        learnt = None if is_time or self.variable.factors(frame) else self.variable.learn(frame)[0]
        if learnt is None or len(learnt.spec.column_names) != 1:
            sentences = (
                f"The smooth {self.label} needs one column of numbers.",
                text_note(frame, self.variable.columns),
                "Convert dates and text to numbers. For a factor, write C(g), or (1 | g) for a random effect.",
            )
            raise ValueError(" ".join(filter(None, sentences)))
        by = None if self.by is None else frame.get(self.by.name)
        if by is not None and is_numeric(by) and not by.astype(float).isin((0, 1)).all():
            raise ValueError(
                f"In {self.label}, by= takes a factor, but {by.name!r} holds numbers. For a curve at each of its "
                f"values, write by=C({by.name})."
            )
        return replace(self, variable=learnt)

    def points(self, frame: pd.DataFrame, weights: Array | None) -> pd.DataFrame:
        """What its curves are learnt from: each complete row's value, level and weight."""
        levels = 0 if self.by is None else self.by.labels(frame)
        found = {"x": self.variable.design(frame)[:, 0], "level": levels, "weight": 1.0 if weights is None else weights}
        return pd.DataFrame(found).dropna()

    def with_curves(self, points: pd.DataFrame, cap_gb: float, recipes: Sequence[Recipe]) -> SmoothTerm:
        """The term with its curves learnt. `recipes` are those of the predictors, which may give them an order."""
        x, weights = points["x"].to_numpy(), points["weight"].to_numpy()
        codes, levels = levels_of(points["level"]) if self.by is None else self.by.levels(points["level"], recipes)
        if not x.size or not np.isfinite(x).all():
            raise ValueError(f"The smooth {self.label} has infinite values, or none. Correct or drop those rows.")
        if (width := len(levels) * (self.size - 1)) > MOST_COLUMNS or 8e-9 * width * x.size > cap_gb:
            raise ValueError(
                f"The smooth {self.label} would make {width:,} columns of {x.size:,} rows, and the caps are "
                f"{MOST_COLUMNS:,} columns and max_design_gb. Lower k; or, in place of by= with many levels, add a "
                "random slope such as (1 + x | g)."
            )
        curves = []
        for code, level in enumerate(levels):
            label = self.label if self.by is None else f"{self.label}:{self.by.name}[{level}]"
            own = codes == code
            curves.append(Curve.learn(BASES[self.kind], self.size, self.period, (label, level), x[own], weights[own]))
        return replace(self, curves=tuple(curves))

    def design(self, frame: pd.DataFrame) -> Array:
        """The columns of complete rows: columns × rows."""
        x = self.variable.design(frame)[:, 0]
        if self.by is None:
            return self.curves[0].design(x)
        codes, labels = levels_of(self.by.labels(frame))
        levels = pd.Index([curve.level for curve in self.curves], dtype=object, tupleize_cols=False)
        indices = indices_among(levels, labels)
        if np.any(indices < 0):
            raise ValueError(
                f"{self.by.name!r} has the level {labels[indices < 0].tolist()[0]!r}, for which the fit has no curve. "
                f"Its levels are {handful(levels.tolist())}. Recode or drop those rows."
            )
        owners = np.r_[indices, -1][codes]  # each row's curve, or -1
        design = np.zeros((len(self.names), x.size))
        start = 0
        for index, curve in enumerate(self.curves):
            design[start : start + len(curve.names), owners == index] = curve.design(x[owners == index])
            start += len(curve.names)
        design[:, owners < 0] = np.nan
        return design


def _constant(code: str, term: str, namespace: Namespace) -> object:
    """An argument that is no column. It can use the caller's variables, as any code in a formula can."""
    try:
        return eval(code, {"np": np, **namespace})
    except Exception as error:
        raise ValueError(f"In {term!r}, {code} cannot be computed: {error}.") from error


def _period(given: object, term: str) -> tuple[float, float] | None:
    if given is None or given is False:
        return None
    ends = np.asarray(given)
    if ends.shape != (2,) or ends.dtype.kind not in "fiu" or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"In {term!r}, cyclic= takes the two ends of the period, such as (0, 24), not {given!r}.")
    return float(ends[0]), float(ends[1])
