"""Vuong's test between two non-nested fits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .. import compat
from ..exceptions import warn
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


def _row_terms(results: LikelihoodModelResults) -> tuple[Array, Array, Array, float]:
    """The responses, their frequencies, the log-likelihood of one copy of each, and the number of parameters."""
    if (own := fit_of(results)) is not None:
        if not own.is_likelihood:
            raise ValueError(
                "vuong_test needs fits at the maximum of a true likelihood, with no balance, var_weights or "
                "sampling_weights. Compare these on held-out rows, with evaluate or compare(cv=5)."
            )
        if own.estimate.problem.shifted:
            raise ValueError("vuong_test needs independent rows, which random effects tie together. Compare by AIC.")
        block, estimate = own.specification.block(), own.estimate
        with np.errstate(all="ignore"):
            values = estimate.problem.row_loglikes(estimate.coefficients, block)
        return block.y, block.weighted(1.0), values / block.weighted(1.0), own.parameter_count
    fit = compat.unwrapped(results)
    known = hasattr(getattr(fit, "model", None), "loglikeobs")
    values = np.asarray(fit.model.loglikeobs(fit.params) if known else np.nan)
    if not np.isclose(np.sum(values), getattr(fit, "llf", np.nan)):
        raise TypeError(
            f"vuong_test needs each row's log-likelihood, which {type(fit).__name__} does not give. Take the baseline "
            "from mixreg.compare(...).fits."
        )
    return fit.model.endog, np.ones(values.size), values, len(fit.params)


def vuong_test(a: LikelihoodModelResults, b: LikelihoodModelResults, correction: str | None = None) -> VuongResult:
    """Vuong's test that two non-nested fits to the same rows are equally near the truth.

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
    y, weights, first, size = _row_terms(a)
    other_y, other_weights, second, other_size = _row_terms(b)
    own = [fit for fit in map(fit_of, (a, b)) if fit is not None]
    alike = len(own) < 2 or own[0].dataset.has_rows_of(own[1].dataset)
    if not (alike and np.array_equal(y, other_y) and np.array_equal(weights, other_weights)):
        raise ValueError("The two fits use different rows, responses or weights. Fit both to the same ones.")
    nobs, gaps = weights.sum(), first - second
    mean = weights @ gaps / nobs
    spread = np.sqrt(weights @ (gaps - mean) ** 2 / nobs)
    if spread < 1e-6:
        raise ValueError("The two fits give every row the same likelihood, so the test cannot tell them apart.")
    problems = [fit.problem for fit in own]
    if len(problems) == 2 and (contains(*problems) or contains(*problems[::-1])):
        message = "One model is nested in the other, so Vuong's statistic is not normal. Use compare_lr_test."
        warn(message, SpecificationWarning)
    penalty = (size - other_size) * {None: 0.0, "aic": 1.0, "bic": np.log(nobs) / 2}[correction]
    statistic = float((nobs * mean - penalty) / (np.sqrt(nobs) * spread))
    return VuongResult(statistic, float(2 * special.ndtr(-abs(statistic))))
