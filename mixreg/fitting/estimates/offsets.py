"""An offset that the data reject outright, as when it holds exposures in place of their logs."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...families.quasi import Quasi
from ...special.types import Array
from ..problems.basis import INTERCEPT
from ..problems.problem import Problem
from ..problems.rows import Block, MemoryRows
from ..search.search import maximise
from ..solvers.runs import Settings

_ABSURD_SPREAD = 4.0  # the sd of an offset, beyond what the design explains, at which means differ 50-fold
_ABSURD_LEVEL = 50.0  # no exposure has a log this large
_WHOLE_PERIOD = 1.01  # values up to this look like shares of a year, and seldom like logs
_SUSPECT = 1.2  # how much an offset must widen the least-squares residuals, to be worth some GLMs
_FAR_WORSE = 2.0  # a ratio of deviances
_CLEAR_EFFECT = 20.0  # an F statistic
_QUESTION = " Was exposure= meant? It multiplies the mean by these values, where an offset multiplies it by their exp."


def check_offset(problem: Problem) -> None:
    """Raise if an absurd offset spoils the fit, and warn if its log would plainly fit and it does not.

    The judge is the deviance of the matching GLM on a sample of the rows, with the offset and without it.
    """
    family, sample = problem.family, problem.rows.sample
    if sample.offset is None or problem.link is not None or family.response.is_signed:
        return
    is_inside = sample.is_ordinary(family) | family.response.is_discrete
    rows = replace(sample.of_predictors([0]), censoring=None, lower=None, upper=None).take(is_inside)
    if problem.bases[0].constant is None:
        return
    if rows.is_coded:  # the sample is too small to fit many levels
        rows = replace(rows, designs=(None,))
        problem = replace(problem, bases=(INTERCEPT,))
    offset = np.asarray(rows.offset)
    design = problem.bases[0].written_out(rows.design(0))
    if offset.size < 2 * design.shape[1] + 5:
        return

    could_be_exposure = family.response.is_multiplicative and offset.min() > 0
    other = np.log(offset) if could_be_exposure else np.zeros(offset.size)
    target = family.response.working(rows.y, *rows.known(family))
    columns = np.column_stack([offset, target - offset, target - other])
    spread, with_offset, with_other = np.std(columns - design @ np.linalg.lstsq(design, columns)[0], axis=0)
    is_absurd = spread > _ABSURD_SPREAD or (could_be_exposure and np.median(offset) > _ABSURD_LEVEL)
    is_fraction = could_be_exposure and offset.max() <= _WHOLE_PERIOD and spread > 0.01
    if not is_fraction and (with_offset < _SUSPECT * with_other or not (is_absurd or could_be_exposure)):
        return

    given, better = _deviance(problem, rows, offset), _deviance(problem, rows, other)
    if not given > (1 + _CLEAR_EFFECT / offset.size if is_fraction else _FAR_WORSE) * better:
        return
    message = (
        f"The offset runs from {offset.min():.4g} to {offset.max():.4g}, and is added to the "
        f"{family.parameters[0].link} of the mean. The response does not follow it: the model fits far better "
        + ("with its log." + _QUESTION if could_be_exposure else "without it. Check its scale.")
    )
    if is_absurd:
        raise ValueError(message)
    if (_deviance(problem, rows, 0 * offset) / better - 1) * offset.size > _CLEAR_EFFECT:
        warn(message, SpecificationWarning)


def _deviance(problem: Problem, rows: Block, offset: Array) -> float:
    """That of the GLM with this offset; infinite if it cannot even be fitted."""
    quasi, rows = Quasi(problem.family.response), replace(rows, offsets={0: offset})
    try:
        end = maximise(Problem(quasi, MemoryRows(rows), problem.bases[:1]), Settings(maxiter=50, tol=1e-6))
    except ValueError:
        return np.inf
    with np.errstate(all="ignore"):
        expected = end.problem.law(rows, end.problem.to_raw @ end.theta).mean()
        return rows.total(quasi.response.deviances(rows.y, expected, *rows.known(quasi)))
