"""A fit's log-likelihood, worked out from nothing but its `get_distribution` and the case's own columns.

Random effects in a submodel, which that cannot be given, are the offsets of a model without them.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats

_NODES, _WIDER_NODES = np.linspace(-8, 8, 49), np.linspace(-16, 16, 193)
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
    has_atoms = case.is_amount or (case.has("zeros", "ones") and not case.is_discrete)
    is_atom = np.isin(y, [0, 1]) & (side == 0) & has_atoms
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


def _with_submodel_offsets(fit, case, rows):
    """Each row's weighted log-likelihood, where `rows.of_mean` and so on hold the random effects."""

    def as_offsets(feature):
        if "grouped" not in feature.kinds:
            return feature
        if feature.term:
            return replace(feature, term="offset(of_mean)")
        return replace(feature, submodels={key: f"~ offset(of_{key})" for key in feature.submodels})

    model = replace(case, features=tuple(map(as_offsets, case.features)), frame=rows).unfitted()
    return model.loglikeobs(fit.params[model.exog_names])


def _joint(fit, case, effects, covariance):
    """log f(a group's rows, its effects), for effects that are points × groups × columns."""
    rows, (points, groups, _), levels = case.frame, effects.shape, fit.random_effects["g"]
    member = levels.index.get_indexer(rows.g)
    tiled = rows.iloc[np.tile(np.arange(len(rows)), points)].reset_index(drop=True)
    own = {name: effects[:, member, k].ravel() for k, name in enumerate(levels.columns)}
    of_mean = own.get("Intercept", 0.0) + own.get("w", 0.0) * tiled.w
    if case.has("random_shape", "random_zeros"):
        of_shape, of_zero = (own.get(f"{name}_Intercept") for name in (case.model.shape, "zero"))
        terms = _with_submodel_offsets(fit, case, tiled.assign(of_mean=of_mean, of_shape=of_shape, of_zero=of_zero))
    else:
        offsets = of_mean + (tiled.known if case.has("offset") else 0)
        terms = _row_terms(fit, case, tiled.assign(offset=offsets)) * np.tile(row_weights(case), points)
    totals = terms.reshape(points, -1) @ np.eye(groups)[member]
    return totals + stats.multivariate_normal(cov=covariance).logpdf(effects)


def _by_trapezoids(fit, case):
    modes, errors = fit.random_effects["g"].to_numpy(), fit.random_effects_se["g"].to_numpy()
    variance = fit.variance_components["estimate"].item() ** 2
    nodes = (
        _WIDER_NODES if case.has("random_zeros") else _NODES
    )  # an inflation's effect can have a cliff and a long tail
    joint = _joint(fit, case, modes + nodes[:, None, None] * errors, variance)
    return np.sum(special.logsumexp(joint, axis=0) + np.log(errors[:, 0] * (nodes[1] - nodes[0])))


def _by_laplace(fit, case):
    """Σ log f(rows, mode) - ½ log det(-H / 2π), with H by central differences."""
    modes, components = fit.random_effects["g"], fit.variance_components["estimate"]["g"]
    covariance, count = np.diag(components[modes.columns] ** 2), modes.shape[1]
    if case.has("random_slope"):
        covariance[0, 1] = covariance[1, 0] = components[["Intercept", "w", "corr(Intercept, w)"]].prod()
    units = _STEP * np.eye(count)
    steps = np.array([a * one + b * other for a in (1, -1) for b in (1, -1) for one in units for other in units])
    joint = _joint(fit, case, modes.to_numpy() + np.r_[0 * steps[:1], steps][:, None], covariance)
    hessians = np.einsum("s,sabg->gab", [1, -1, -1, 1], joint[1:].reshape(4, count, count, -1)) / (4 * _STEP**2)
    return np.sum(joint[0] - np.linalg.slogdet(-hessians / (2 * np.pi))[1] / 2)


def log_likelihood(fit, case):
    if case.has("grouped"):
        return _by_trapezoids(fit, case) if fit.random_effects["g"].shape[1] == 1 else _by_laplace(fit, case)
    rows = case.frame.assign(offset=case.frame.known if case.has("offset") else 0.0)
    return _row_terms(fit, case, rows) @ row_weights(case)
