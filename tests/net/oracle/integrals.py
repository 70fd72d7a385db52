"""Integrals over standard normal effects u, which add `loadings @ u` to the mean's predictor.

`rows(shifts, which)` gives the log-densities of the rows `which`, with `shifts` (layers × rows) added to it.
"""

import numpy as np
from scipy import integrate, special

_ALL = slice(None)
_GRID = np.linspace(-4.5, 4.5, 25)


def on_a_grid(rows, levels, sd):
    """The log-likelihood of one random intercept, roughly: enough to guide a search."""
    by_group = rows(sd * _GRID[:, None], _ALL) @ (levels[:, None] == np.arange(levels.max() + 1))
    return special.logsumexp(by_group + special.log_softmax(-(_GRID**2) / 2)[:, None], axis=0).sum()


def by_quadrature(rows, levels, sd):
    """The log-likelihood of one random intercept, by scipy's adaptive Gauss-Kronrod rule on each group."""
    return sum(_one_group(rows, np.flatnonzero(levels == level), sd) for level in range(levels.max() + 1))


def _one_group(rows, which, sd):
    def log_integrand(u):
        values = rows(sd * u[:, None], which).sum(axis=1) - (u * u + np.log(2 * np.pi)) / 2
        return np.where(np.isnan(values), -np.inf, values)

    low, high = -12.0, 12.0
    for _ in range(3):  # close in on where the integrand is within exp(-25) of its peak
        grid = np.linspace(low, high, 49)
        values = log_integrand(grid)
        peak = values.max()
        if not np.isfinite(peak):
            return np.nan
        inside = np.flatnonzero(values >= peak - 25)
        low, high = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, grid.size - 1)]
    found = integrate.cubature(
        lambda u: np.exp(log_integrand(u[:, 0]) - peak), [low], [high], rtol=1e-6, max_subdivisions=60
    )
    return peak + np.log(found.estimate)


def in_the_plane(rows, levels, loadings):
    """The log-likelihood of two effects of one grouping, whose loadings are rows × 2, by the trapezoid rule."""
    return sum(_one_plane(rows, np.flatnonzero(levels == level), loadings) for level in range(levels.max() + 1))


def _one_plane(rows, which, loadings):
    centre, axes = np.zeros(2), np.eye(2)
    for count in (61, 41, 41, 91):  # each grid lies along the mean and covariance that the last one gave
        steps = np.linspace(-9, 9, count)
        u = centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) @ axes.T
        logs = rows(u @ loadings[which].T, which).sum(axis=1) - (u * u).sum(axis=1) / 2 - np.log(2 * np.pi)
        logs = np.where(np.isnan(logs), -np.inf, logs)
        cell = axes * (steps[1] - steps[0])
        shares = special.softmax(logs)
        centre = shares @ u
        axes = np.linalg.cholesky((u - centre).T * shares @ (u - centre) + cell @ cell.T / 6)
    return special.logsumexp(logs) + np.log(np.linalg.det(cell))


def by_laplace(rows, loadings, start, step):
    """Laplace's log-likelihood Σℓ - |u|²/2 - (log det H)/2 at the mode that Newton's method finds from `start`.

    With it come the mode, and H = I - A'ℓ''A. Derivatives are central differences of this `step`.
    """

    def expansion(u):
        below, at, above = rows(loadings @ u + step * np.array([[-1], [0], [1]]), _ALL)
        gradient = (above - below) / (2 * step) @ loadings - u
        curvature = np.eye(u.size) - loadings.T * ((above - 2 * at + below) / step**2) @ loadings
        is_finite = np.isfinite(curvature).all()
        return at.sum() - u @ u / 2 if is_finite else -np.inf, gradient, curvature

    u = start
    joint, gradient, curvature = expansion(u)
    for _ in range(40):
        if joint == -np.inf:
            break
        move = _uphill(curvature, gradient)
        for _ in range(20):
            found = expansion(u + move)
            if found[0] > joint - 1e-7:
                break
            move = move / 2
        u = u + move
        joint, gradient, curvature = found
        if np.abs(move).max() < 1e-5:
            sign, log_determinant = np.linalg.slogdet(curvature)
            return joint - log_determinant / 2 if sign > 0 else np.nan, u, curvature
    return np.nan, start, curvature


def _uphill(curvature, gradient):
    """Newton's step, with any curvature of the wrong sign turned round."""
    try:
        np.linalg.cholesky(curvature)
        return np.linalg.solve(curvature, gradient)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(curvature)
        return vectors @ (gradient @ vectors / np.maximum(np.abs(values), 0.1))
