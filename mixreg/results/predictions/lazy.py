"""Predictions on a Dask frame, which are made on its workers."""

import uuid
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...families.base import Family
from ...fitting.estimates.estimate import Estimate
from ...fitting.estimates.fitted_effects import FittedEffects
from ...fitting.problems.dask_rows import DaskRows
from ...inference.views import View
from ...inputs.datasets.dask_input import lazy_predictions
from ...inputs.designs.groupings import choices_of
from ...inputs.frames.sides import sides_that_are
from ...inputs.frames.types import DaskFrame
from ...inputs.other_rows.new_rows import RowKeywords
from ...inputs.specification import Specification
from ...special.types import Array
from ...storage.pickling import Scope
from ...storage.specifications import specification_from, specification_state
from ..checks.tails import check_tail
from ..fitted import Fit
from .questions import Question, placeholder


@dataclass(frozen=True)
class _PartitionPredictor:
    """`predict` for a partition. It goes to Dask's workers, so its model holds no row."""

    model: Specification
    #: The family at the limits where the fit lies.
    family: Family
    coefficients: Array
    #: The groups' own effects, without their precision.
    effects: FittedEffects
    question: Question
    given: RowKeywords
    #: Dask names a task by its function's token, and cannot make one from a formula.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame | Array:
        problem, none = replace(self.model.problem, family=self.family), np.empty((self.coefficients.size, 0))
        estimate = Estimate(problem, problem.from_raw @ self.coefficients, [np.nan], True, none, none, {})
        choices = choices_of(self.model.dataset.groupings, self.given.get("random", "fitted"))
        view = View.of(estimate, none, self.effects, choices)
        view, rows = self.model.rows(frame, given=self.given).seen_by(view, self.question.needs_law)
        return rows.labelled(
            self.question.answer(self.model, view.problem, self.coefficients, rows), self.question.levels
        )


def predict_lazily(fit: Fit, rows: DaskRows | DaskFrame, question: Question, given: RowKeywords) -> DaskFrame:
    per_row = *(given.get(name) for name in sides_that_are("needed", "known", "optional")), *question.thresholds
    if given.get("submodels") or not all(x is None or np.isscalar(x) for x in per_row):
        raise ValueError("With a Dask frame, offset, exposure, trials, var_weights and u are column names or numbers.")
    estimate, view = fit.estimate, fit.view(given.get("random", "fitted"))
    quantities = question.quantities(view.problem, placeholder)  # this also raises now, and not on a worker
    if quantities[0].is_mean:
        fit.check_mean(view)
    if fit.problem.rows.count and not any(isinstance(u, str) for u in question.thresholds):
        check_tail(
            fit, quantities, view.block(fit.problem.rows.sample)
        )  # the fit's rows stand in for those not yet read
    if isinstance(rows, DaskRows) and given.get("var_weights") is None and "var_weights" in fit.dataset.sides:
        own = fit.dataset.side_columns.get("var_weights", fit.dataset.side_numbers.get("var_weights"))
        given = given | {"var_weights": own}
    light = specification_from(specification_state(fit.specification, Scope(rows=False, portable=False)))
    effects = replace(fit.effects, precision=None)
    predictor = _PartitionPredictor(light, estimate.problem.family, estimate.coefficients, effects, question, given)
    names = [*fit.dataset.used_columns, *fit.dataset.label_columns, *(x for x in per_row if isinstance(x, str))]
    return lazy_predictions(predictor, rows, question.levels, names)
