"""The warning that an answer lies in a tail where the fit's own rows contradict its law."""

from collections.abc import Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...distributions.law import Law
from ...exceptions import warn
from ...fitting.problems.rows import Block
from ...inference.exceedances import LOWER, SHARES, UPPER
from ...inference.quantities import Quantity
from ...special.jet import taken
from ...special.types import Array, Value
from ..fitted import Fit

_OF_TAILS = "quantile", "cdf", "sf", "prob", "limited_mean", "layer", "tail_mean"
_ROWS = 9  # that stand for all those asked about
_PART = 0.1  # of a layer's mean, from which a stretch of the law bears on it


def _nearest(below: float, above: float) -> tuple[int, int]:
    """The side and the share that are nearest to a point with these probabilities below and above it."""
    side, share = (LOWER, below) if below < above else (UPPER, above)
    return side, int(np.argmin(np.abs(np.log(SHARES) - np.log(max(share, SHARES[-1])))))


def _in_layer(law: Law, low: float, high: float, is_upper: bool) -> Array:
    """Which sides and shares make up a good part of a layer's mean, which is the integral of the tail over it."""
    middles = np.sqrt(SHARES[1:] * SHARES[:-1])
    cuts = np.r_[law.quantile(middles[::-1]), law.quantile(np.r_[0.5, middles], upper=True)]
    lengths = np.diff(np.clip(np.r_[cuts[0], cuts, cuts[-1]], low, high))
    lower, upper = lengths[: SHARES.size][::-1], lengths[SHARES.size :]
    parts = np.array([lower * (1 - SHARES), upper * SHARES] if is_upper else [lower * SHARES, upper * (1 - SHARES)])
    # Where the tail is near 1, an error in the other one hardly shows in it.
    return parts * [[not is_upper], [is_upper]] > _PART * parts.sum()


def _relevant(quantities: Sequence[Quantity], law: Law, bound: Value) -> Array:
    """Which sides and shares bear on the answers for one row."""
    relevant, first = np.zeros((2, SHARES.size), dtype=bool), quantities[0]
    if first.which == "quantile":
        for quantity in quantities:
            relevant[_nearest(quantity.level, 1 - quantity.level)] = True
        return relevant
    if first.which == "limited_mean":
        return _in_layer(law, -np.inf, bound, is_upper=True)
    start = bound[0] if first.which == "layer" else bound
    for point in [start] if first.level is None else law.quantile(np.array([one.level for one in quantities], float)):
        relevant[_nearest(*np.exp(law.log_tails(np.array([point], float))).ravel())] = True
        if first.which == "layer":
            relevant[LOWER] = False
            relevant |= _in_layer(law, bound[0], bound[1], is_upper=True)
        elif first.which == "tail_mean":
            low, high = (point, np.inf) if first.side == "upper" else (-np.inf, point)
            relevant |= _in_layer(law, low, high, is_upper=first.side == "upper")
    return relevant


def _bound_of(quantity: Quantity, row: int) -> Value:
    def one(bound: Value) -> float | None:
        return None if bound is None else float(np.ravel(taken(bound, np.array([row])))[0])

    return tuple(map(one, quantity.bound)) if quantity.which == "layer" else one(quantity.bound)


def check_tail(fit: Fit, quantities: Sequence[Quantity], block: Block) -> None:
    """Warn if the rows contradict the law where these quantities lie, for most of the rows asked about."""
    first, count = quantities[0], block.y.size
    if first.which not in _OF_TAILS or not count or fit.exceedances is None or fit.exceedances.is_sound:
        return
    eta = first.problem.predictors(block, fit.estimate.coefficients)[0] + np.zeros(count)
    rows = np.argsort(eta)[np.unique((np.arange(_ROWS) + 0.5) / _ROWS * count // 1).astype(int)]
    with np.errstate(all="ignore"):
        laws = (first.problem.law(block.take(slice(row, row + 1)), fit.estimate.coefficients) for row in rows)
        relevant = [_relevant(quantities, law, _bound_of(first, row)) for law, row in zip(laws, rows, strict=True)]
    faulted = [one for one in relevant if fit.exceedances.worst(one) is not None]
    if 2 * len(faulted) >= len(relevant):
        warn(_message(fit, np.any(faulted, axis=0)), SpecificationWarning)


def _message(fit: Fit, relevant: Array) -> str:
    found = fit.exceedances
    assert found is not None
    worst = found.worst(relevant)
    assert worst is not None
    side, share = worst
    count, expected = found.counts[side, share], found.expected[share]
    where = f"above their fitted {1 - SHARES[share]:.10g}" if side == UPPER else f"below their fitted {SHARES[share]:g}"
    shown = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    cure = "No other mixing law was found that agrees with them. Look at plot_qq, and try a submodel for a shape."
    if not fit.problem.rows.count:
        cure = "Try another mixing law."
    elif better := next((name for name, other in fit.other_exceedances.items() if other.worst(relevant) is None), None):
        cure = f'With mixing="{better}" they do not contradict it.'
    return (
        f"This answer rests on a part of the fitted {('lower', 'upper')[side]} tail that the fit's own rows "
        f"contradict: {count:,} of {found.rows:,} lie {where} quantile of {fit.dataset.response}, where the law "
        f"expects {shown}. So that tail is too {'heavy' if count < expected else 'light'} there. {cure}"
    )
