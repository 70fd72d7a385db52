"""The terms of a formula that are smooth, such as ``s(x)``: learning them, and making their columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
from ...special.types import Array
from ...terms.footprints import footprint
from ...terms.forms import Form, Part
from ...terms.smooths import Smooth, Varying
from ..formulas.levels import indices_among, levels_of
from ..formulas.recipes import Recipe
from ..frames.columns import text_note
from ..frames.types import Namespace
from .factors import Factor
from .smooth_calls import numbers_recipe, read_call

MOST_COLUMNS = 2_000  # in one term
_UNLIKE = 50  # the ratio of two standard deviations that are hardly in one unit


@dataclass(frozen=True)
class SmoothTerm:
    """A term as it was written, and once it is learnt, its curves or surfaces."""

    form: Form
    #: The recipe of each variable.
    variables: tuple[Recipe, ...]
    #: Its `by` as a factor, and as a number. Once it is learnt, it has one of them at most.
    by: Factor | None
    multiplier: Factor | None
    curves: tuple[Smooth, ...] = ()
    #: For a surface, the `footprint` of each of `curves`.
    footprints: tuple[Array, ...] = ()
    #: What it leaves to other terms, while it is being learnt.
    taken: frozenset[Part] = frozenset()

    @classmethod
    def read(cls, kind: str, arguments: str, columns: Collection[str], namespace: Namespace) -> SmoothTerm:
        """From what stands inside its brackets."""
        form, codes, by = read_call(kind, arguments, columns, namespace)
        variables = tuple(numbers_recipe(code, columns, namespace) for code in codes)
        if by is None:
            return cls(form, variables, None, None)
        factor = Factor.read(by, columns, namespace)
        return cls(form, variables, factor, replace(factor, recipe=numbers_recipe(by, columns, namespace)))

    @property
    def label(self) -> str:
        return self.form.label if self.multiplier is None or self.by else f"{self.form.label}:{self.multiplier.name}"

    @property
    def number_recipes(self) -> list[Recipe]:
        return [*self.variables, *([] if self.multiplier is None else [self.multiplier.recipe])]

    @property
    def recipes(self) -> list[Recipe]:
        return self.number_recipes + ([] if self.by is None else [self.by.recipe])

    @property
    def names(self) -> list[str]:
        return [name for curve in self.curves for name in curve.names]

    def tried(self, frame: pd.DataFrame) -> SmoothTerm:
        by, multiplier = (None if one is None else one.tried(frame) for one in (self.by, self.multiplier))
        return replace(self, variables=tuple(x.tried(frame) for x in self.variables), by=by, multiplier=multiplier)

    def with_variables(self, frame: pd.DataFrame) -> SmoothTerm:
        """The term with its variables learnt on complete rows."""
        variables, multiplier = [], self.multiplier
        for recipe in self.variables:
            if (learnt := _learnt_numbers(recipe, frame)) is None:
                each = " for each variable" * (len(self.variables) > 1)
                sentences = (
                    f"The smooth {self.label} needs one column of numbers{each}.",
                    text_note(frame, recipe.columns),
                    "Convert dates and text to numbers. For a factor, write C(g), or (1 | g) for a random effect.",
                    "For a curve in each level, write s(x, by=g)." * bool(each),
                )
                raise ValueError(" ".join(filter(None, sentences)))
            variables.append(learnt)
        if multiplier is not None:
            learnt = _learnt_numbers(multiplier.recipe, frame)
            multiplier = None if learnt is None else replace(multiplier, recipe=learnt)
        return replace(self, variables=tuple(variables), multiplier=multiplier)

    def values(self, frame: pd.DataFrame) -> Array:
        """Variables × rows."""
        return np.array([recipe.design(frame)[:, 0] for recipe in self.variables])

    def points(self, frame: pd.DataFrame, weights: Array | None) -> pd.DataFrame:
        """What it is learnt from: each complete row's values, level, multiplier and weight."""
        found: dict[object, object] = dict(enumerate(self.values(frame)))
        found["level"] = 0 if self.by is None else self.by.labels(frame)
        found["multiplier"] = 1.0 if self.multiplier is None else self.multiplier.recipe.design(frame)[:, 0]
        return pd.DataFrame(found | {"weight": 1.0 if weights is None else weights}).dropna()

    def _is_by_number(self, values: Array) -> bool:
        """A column of 0 and 1 is a factor, and so are computed whole numbers, such as those of np.digitize."""
        if self.multiplier is None or np.isin(values, (0, 1)).all():
            return False
        (expression,) = self.multiplier.recipe.expressions.values()
        if expression.column is not None or np.any(values % 1 != 0):
            return True
        warn(
            f"In {self.label}, by={self.multiplier.name} gives whole numbers, which are taken for levels. Put it in "
            "C() if that is meant. For a coefficient that varies, make it a column of the data.",
            SpecificationWarning,
        )
        return False

    def with_curves(self, points: pd.DataFrame, cap_gb: float, recipes: Sequence[Recipe]) -> SmoothTerm:
        """The term with its functions learnt. `recipes` are those of the predictors, which may give them an order."""
        values = np.array([points[j].to_numpy() for j in range(len(self.variables))])
        multipliers, weights = points["multiplier"].to_numpy(), points["weight"].to_numpy()
        if not values.size or not np.isfinite(values).all() or not np.isfinite(multipliers).all():
            raise ValueError(f"The smooth {self.label} has infinite values, or none. Correct or drop those rows.")
        term = replace(self, by=None) if self._is_by_number(multipliers) else replace(self, multiplier=None)
        codes, levels = np.zeros(weights.size), pd.Index([0])
        if term.by is not None:
            codes, levels = term.by.levels(points["level"], recipes)
        term._check_size(len(levels), values, cap_gb)
        curves, footprints = [], []
        for code, level in enumerate(levels):
            label, own = term.label if term.by is None else f"{term.label}:{term.by.name}[{level}]", codes == code
            curves.append(term.form.learn((label, level), values[:, own], weights[own], term.taken))
            if len(values) > 1:
                footprints.append(footprint(values[:, own], curves[-1].ranges))
        if term.multiplier is not None:
            curves = [Varying(term.label, 0, curves[0], float(np.sqrt(np.average(multipliers**2, weights=weights))))]
        return replace(term, curves=tuple(curves), footprints=tuple(footprints), taken=frozenset())

    def _check_size(self, levels: int, values: Array, cap_gb: float) -> None:
        rows, spreads = values.shape[1], values.std(axis=1)
        if (width := levels * self.form.width) > MOST_COLUMNS or 8e-9 * width * rows > cap_gb:
            raise ValueError(
                f"The smooth {self.label} would make {width:,} columns of {rows:,} rows, and the caps are "
                f"{MOST_COLUMNS:,} columns and max_design_gb. Lower k; or, in place of by= with many levels, add a "
                "random slope such as (1 + x | g)."
            )
        if self.form.is_isotropic and spreads.max() > _UNLIKE * spreads.min() > 0:
            warn(
                f"{self.label} is isotropic, so it takes its variables to be in one unit, but one spreads "
                f"{spreads.max() / spreads.min():,.0f} times as far as another. Unless they are, leave out isotropic=.",
                SpecificationWarning,
            )

    def design(self, frame: pd.DataFrame) -> Array:
        """The columns of complete rows: columns × rows."""
        values = self.values(frame)
        if self.by is None:
            design = self.curves[0].design(*values)
            return design if self.multiplier is None else design * self.multiplier.recipe.design(frame)[:, 0]
        codes, labels = levels_of(self.by.labels(frame))
        levels = pd.Index([curve.level for curve in self.curves], dtype=object, tupleize_cols=False)
        indices = indices_among(levels, labels)
        if np.any(indices < 0):
            raise ValueError(
                f"{self.by.name!r} has the level {labels[indices < 0].tolist()[0]!r}, for which the fit has no curve. "
                f"Its levels are {handful(levels.tolist())}. Recode or drop those rows."
            )
        owners = np.r_[indices, -1][codes]  # each row's curve, or -1
        design = np.zeros((len(self.names), len(frame)))
        start = 0
        for index, curve in enumerate(self.curves):
            design[start : start + len(curve.names), owners == index] = curve.design(*values[:, owners == index])
            start += len(curve.names)
        design[:, owners < 0] = np.nan
        return design


def _learnt_numbers(recipe: Recipe, frame: pd.DataFrame) -> Recipe | None:
    """The recipe, learnt on complete rows; None unless it gives one column of numbers."""
    (expression,) = recipe.expressions.values()
    if (expression.column is not None and frame[expression.column].dtype.kind in "mM") or recipe.factors(frame):
        return None
    learnt = recipe.learn(frame)[0]
    return learnt if len(learnt.spec.column_names) == 1 else None


def without_overlaps(terms: Sequence[SmoothTerm]) -> list[SmoothTerm]:
    """The terms of one predictor, with each part left to the first that has it among those of fewest variables."""
    found = list(terms)
    taken: dict[str | None, set[Part]] = {}
    for j, term in sorted(enumerate(terms), key=lambda pair: len(pair[1].variables)):
        of_same_by = taken.setdefault(None if term.by is None else term.by.name, set())
        found[j] = replace(term, taken=frozenset(of_same_by))
        of_same_by |= term.form.parts
    return found
