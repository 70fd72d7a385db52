"""Vuong's test between two non-nested fits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .. import compat
from ..exceptions import warn
from ..inference.group_terms import group_terms
from ..inference.nested import contains
from ..results.fitted import fit_of
from ..special.types import Array
from ..storage.pickling import register


@dataclass(frozen=True)
class VuongResult:
    """Vuong's statistic, which is positive if the first fit is the better, and its two-sided p-value."""

    statistic: float
    pvalue: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


register(
    "Vuong test",
    VuongResult,
    lambda test: {"statistic": test.statistic, "pvalue": test.pvalue},
    lambda state: VuongResult(statistic=state["statistic"], pvalue=state["pvalue"]),
)


def _row_terms(results: LikelihoodModelResults) -> tuple[Array, Array, Array, float, Array | None]:
    """The responses, their frequencies, the log-likelihood of one copy of each, and the number of parameters.

    With random effects, the rows of each outermost group share its log-likelihood; those groups come last.
    """
    if (own := fit_of(results)) is not None:
        if not own.is_likelihood:
            raise ValueError(
                "vuong_test needs fits at the maximum of a true likelihood, with no balance, REML, var_weights of a "
                "mixture, sampling_weights or penalty. Compare them on held-out rows, with evaluate or compare(cv=5)."
            )
        block, estimate = own.specification.block(), own.estimate
        weights = block.weighted(1.0)
        if estimate.problem.shifted:
            loglikes, _, groups = group_terms(estimate.problem, estimate.theta, "vuong_test", "Compare by AIC.")
            return block.y, weights, (loglikes / np.bincount(groups, weights))[groups], own.parameter_count, groups
        with np.errstate(all="ignore"):
            values = estimate.problem.row_loglikes(estimate.coefficients, block)
        return block.y, weights, values / weights, own.parameter_count, None
    fit = compat.unwrapped(results)
    known = hasattr(getattr(fit, "model", None), "loglikeobs")
    values = np.asarray(fit.model.loglikeobs(fit.params) if known else np.nan)
    if not np.isclose(np.sum(values), getattr(fit, "llf", np.nan)):
        raise TypeError(
            f"vuong_test needs each row's log-likelihood, which {type(fit).__name__} does not give. Take the baseline "
            "from mixreg.compare(...).fits."
        )
    return fit.model.endog, np.ones(values.size), values, len(fit.params), None


def _independent_sets(groupings: list[Array]) -> Array:
    """The smallest sets of rows that hold whole groups of one fit or both."""
    first, last = groupings[0], groupings[-1] + groupings[0].max() + 1
    links = sparse.coo_array((np.ones(first.size, bool), (first, last)), (last.max() + 1,) * 2)
    count, labels = csgraph.connected_components(links, directed=False)
    if count < 2:
        raise ValueError("The two fits' groupings cross, so no groups of rows are independent in both. Compare by AIC.")
    return labels[first]


def vuong_test(a: LikelihoodModelResults, b: LikelihoodModelResults, correction: str | None = None) -> VuongResult:
    """Vuong's test that two non-nested fits to the same rows are equally near the truth.

    With random effects its units are the outermost groups, of which it needs many.

    Parameters
    ----------
    a, b : results
        Of mixreg models, or of statsmodels models that have `loglikeobs`.
    correction : {None, "aic", "bic"}
        Charge each fit for its parameters, as that criterion does.

    Returns
    -------
    VuongResult
        The `statistic`, which is positive if `a` is the better, and its two-sided `pvalue`.
    """
    if correction not in (None, "aic", "bic"):
        raise ValueError(f"correction must be None, 'aic' or 'bic', not {correction!r}.")
    y, weights, first, size, groups = _row_terms(a)
    other_y, other_weights, second, other_size, other_groups = _row_terms(b)
    own = [fit for fit in map(fit_of, (a, b)) if fit is not None]
    alike = len(own) < 2 or own[0].dataset.has_rows_of(own[1].dataset)
    if not (alike and np.array_equal(y, other_y) and np.array_equal(weights, other_weights)):
        raise ValueError("The two fits use different rows, responses or weights. Fit both to the same ones.")
    nobs, gaps = weights.sum(), first - second
    if groupings := [x for x in (groups, other_groups) if x is not None]:
        gaps = np.bincount(_independent_sets(groupings), weights * gaps)
        weights = np.ones(gaps.size)
    units = weights.sum()
    mean = weights @ gaps / units
    spread = np.sqrt(weights @ (gaps - mean) ** 2 / units)
    if spread < 1e-6:
        raise ValueError("The two fits give every row the same likelihood, so the test cannot tell them apart.")
    problems = [fit.problem for fit in own]
    if len(problems) == 2 and (contains(*problems) or contains(*problems[::-1])):
        message = "One model is nested in the other, so Vuong's statistic is not normal. Use compare_lr_test."
        warn(message, SpecificationWarning)
    penalty = (size - other_size) * {None: 0.0, "aic": 1.0, "bic": np.log(nobs) / 2}[correction]
    statistic = float((units * mean - penalty) / (np.sqrt(units) * spread))
    return VuongResult(statistic, float(2 * special.ndtr(-abs(statistic))))
