"""A fit's log-likelihood, worked out from nothing but its `get_distribution` and the case's own columns."""

import numpy as np
from scipy import special, stats

_NODES = np.linspace(-8, 8, 49)
_STEP = 1e-3


def row_weights(case):
    """Frequencies, times sampling weights of mean 1."""
    rows = case.frame
    weights = rows.copies.to_numpy(float) if case.has("freq_weights") else np.ones(len(rows))
    if case.has("sampling_weights"):
        weights = weights * rows.stands_for.to_numpy() / np.average(rows.stands_for, weights=weights)
    return weights


def just_below(case, y):
    """Where the cdf is P(Y < y)."""
    return y - 1 if case.is_discrete else np.nextafter(y, -np.inf)


def _row_terms(fit, case, rows):
    """log P(what was seen of y) - log P(y is in the row's window), where `rows.offset` holds any random effects."""

    def of(method, where, values):
        keywords = {"var_weights": "averaged"} if case.has("var_weights") else {}
        law = fit.get_distribution(rows[where], random="zero", offset=rows.offset[where].to_numpy(), **keywords)
        return getattr(law, method)(values[where])

    y = rows.y.to_numpy()
    side = rows.side.to_numpy() if case.has("censoring") else np.zeros(len(rows))
    is_atom = np.isin(y, [0, 1]) & (side == 0) & (case.has("zeros", "ones") and not case.is_discrete)
    at_most = (side < 0) | (is_atom & (y == 0))
    at_least = (side > 0) | (is_atom & (y == 1))
    lower = rows.lower.to_numpy() if case.has("truncation") else np.full(len(rows), -np.inf)
    upper = rows.upper.to_numpy() if case.has("truncation") else np.full(len(rows), np.inf)

    def chance(low, high):
        below, above = np.zeros(len(rows)), np.zeros(len(rows))
        if (where := np.isfinite(low)).any():
            below[where] = of("cdf", where, just_below(case, low))
        if (where := np.isfinite(high)).any():
            above[where] = of("sf", where, high)
        return 1 - below - above

    is_exact = ~at_most & ~at_least
    seen = np.log(chance(np.where(at_least, y, lower), np.where(at_most, y, upper)))
    seen[is_exact] = of("logpmf" if case.is_discrete else "logpdf", is_exact, y)
    return seen - np.log(chance(lower, upper))


def _joint(fit, case, effects, covariance):
    """log f(a group's rows, its effects), for effects that are points × groups × columns."""
    rows, (points, groups, columns) = case.frame, effects.shape
    member = fit.random_effects["g"].index.get_indexer(rows.g)
    design = np.column_stack([np.ones(len(rows)), rows.w])[:, :columns]
    offsets = (effects[:, member] * design).sum(axis=2) + (rows.known.to_numpy() if case.has("offset") else 0)
    terms = _row_terms(fit, case, rows.iloc[np.tile(np.arange(len(rows)), points)].assign(offset=offsets.ravel()))
    totals = (terms.reshape(points, -1) * row_weights(case)) @ np.eye(groups)[member]
    return totals + stats.multivariate_normal(cov=covariance).logpdf(effects)


def _by_trapezoids(fit, case):
    modes, errors = fit.random_effects["g"].to_numpy(), fit.random_effects_se["g"].to_numpy()
    variance = fit.variance_components["estimate"].item() ** 2
    joint = _joint(fit, case, modes + _NODES[:, None, None] * errors, variance)
    return np.sum(special.logsumexp(joint, axis=0) + np.log(errors[:, 0] * (_NODES[1] - _NODES[0])))


def _by_laplace(fit, case):
    """Σ log f(rows, mode) + log 2π - ½ log det(-H), with H by central differences."""
    first, second, correlation = fit.variance_components["estimate"]
    covariance = np.outer([first, second], [first, second]) * np.array([[1, correlation], [correlation, 1]])
    steps = _STEP * np.array([[0, 0], [1, 0], [0, 1], [1, 1], [-1, 0], [0, -1], [-1, -1]])
    joint = _joint(fit, case, fit.random_effects["g"].to_numpy() + steps[:, None], covariance)
    along_first, along_second, along_both = (joint[1:4] + joint[4:] - 2 * joint[0]) / _STEP**2
    mixed = (along_both - along_first - along_second) / 2
    return np.sum(joint[0] + np.log(2 * np.pi) - np.log(along_first * along_second - mixed**2) / 2)


def log_likelihood(fit, case):
    if case.has("random_intercept"):
        return _by_trapezoids(fit, case)
    if case.has("random_slope"):
        return _by_laplace(fit, case)
    rows = case.frame.assign(offset=case.frame.known if case.has("offset") else 0.0)
    return _row_terms(fit, case, rows) @ row_weights(case)
