"""The highest log-likelihood, short of a spike, that BFGS reaches from seeded starts.

It is a lower bound on the maximum. For a smooth it is that of the straight line, which costs no penalty, so the
smooth's log-likelihood cannot be lower whatever its weight.
"""

import numpy as np
from scipy import optimize

from . import integrals
from .likelihood import Likelihood

_STARTS = 3
_STEP = 1e-6
#: Beyond this, in the log of a shape, rounding would be taken for a rise.
_LARGEST_SHAPE = 14.0
#: As H nears a singular matrix, Laplace's approximation rises without bound. The effects' own law gives H an I.
_LEAST_CURVATURE = 0.5


class _Coordinates:
    """Orthonormal designs, in units of the residuals' spread, with 0 at a least-squares fit."""

    def __init__(self, likelihood):
        self.bases = {
            name: np.linalg.qr(design)[0] * np.sqrt(len(design)) for name, design in likelihood.designs.items()
        }
        basis = self.bases["mean"]
        fitted = basis @ np.linalg.lstsq(basis[likelihood.inside], likelihood.working)[0]
        self.spread = np.mean(np.abs(likelihood.working - fitted[likelihood.inside]))
        log_spread = np.log(self.spread)
        self.centres = {"mean": fitted, "sigma": log_spread, "sigma2": 2 * log_spread, "nu": 1.5}
        self.centres |= dict.fromkeys(["alpha", "phi"], -2 * log_spread)
        if likelihood.kernel != "nef":
            self.centres["lam"] = (2 if likelihood.mixing == "recipinvgauss" else -2) * log_spread
        self.units = {"mean": self.spread, "drift": self.spread}
        self.ends = np.cumsum([basis.shape[1] for basis in self.bases.values()])

    def predictors(self, x):
        eta = {}
        for (name, basis), part in zip(self.bases.items(), np.split(x, self.ends[:-1]), strict=True):
            eta[name] = self.centres.get(name, 0.0) + self.units.get(name, 1.0) * (basis @ part)
            if name in ("alpha", "lam", "nu"):
                eta[name] = eta[name].clip(-_LARGEST_SHAPE, _LARGEST_SHAPE)
            elif name == "p":
                eta[name] = eta[name].clip(-1e4, 1e4)
        return eta

    def start(self, rng):
        """The mean starts near least squares, and each shape's level is drawn more widely than its slopes."""
        scales = [
            np.full(basis.shape[1], 0.2) if name == "mean" else np.r_[1.3, np.full(basis.shape[1] - 1, 0.5)]
            for name, basis in self.bases.items()
        ]
        return rng.normal(scale=np.concatenate(scales))


def best_found(case):
    """-inf if every start leads to a spike."""
    with np.errstate(all="ignore"):
        likelihood = Likelihood(case)
        coordinates = _Coordinates(likelihood)
        rng = np.random.default_rng(0)
        ends = [_independent_rows(likelihood, coordinates, coordinates.start(rng)) for _ in range(_STARTS)]
        best, x = max(ends, key=lambda end: end[0])
        if likelihood.effects:  # independent rows are the case in which every standard deviation is 0
            best = np.fmax(best, _with_effects(likelihood, coordinates, x.clip(-2, 2)))
    return float(best)


def _independent_rows(likelihood, coordinates, start):
    """The log-likelihood where BFGS ends, and that point. The score is from differences in the predictors."""
    count = likelihood.y.size

    def cost(x):
        eta = coordinates.predictors(x)
        rows = likelihood.rows(eta)
        score = []
        for name, basis in coordinates.bases.items():
            moved = eta | {name: eta[name] + _STEP * coordinates.units.get(name, 1.0)}
            slopes = (likelihood.rows(moved) - rows) / _STEP
            score.append(slopes @ basis if len(basis) > 1 else slopes.sum() * basis[0])
        score = np.concatenate(score)
        if not np.isfinite(rows.sum() + score.sum()):
            return 1e100, np.zeros(x.size)
        return -rows.mean(), -score / count

    x = optimize.minimize(cost, start, jac=True, options={"maxiter": 80, "gtol": 1e-5}).x
    eta = coordinates.predictors(x)
    llf = likelihood.rows(eta).sum()
    return llf if np.isfinite(llf) and not likelihood.is_spike(eta) else -np.inf, x


def _with_effects(likelihood, coordinates, start):
    """The log-likelihood where BFGS ends, from one start. The effects' parameters are entries of Cholesky factors."""
    widths = [columns.shape[1] for _, columns in likelihood.effects]
    whiteners = [np.linalg.inv(np.linalg.qr(columns)[1]) * np.sqrt(len(columns)) for _, columns in likelihood.effects]
    levels = likelihood.effects[0][0]
    mode = np.zeros(likelihood.loadings(whiteners).shape[1])

    def unpacked(x):
        entries = iter(x[start.size :])
        factors = []
        for width, whitener in zip(widths, whiteners, strict=True):
            lower = np.zeros((width, width))
            lower[np.tril_indices(width)] = [next(entries) for _ in range(width * (width + 1) // 2)]
            factors.append(coordinates.spread * whitener @ lower)
        return coordinates.predictors(x[: start.size]), factors

    def laplace(eta, factors):
        return integrals.by_laplace(likelihood.shifted_rows(eta), likelihood.loadings(factors), mode, likelihood.step)

    def cost(x):
        eta, factors = unpacked(x)
        if likelihood.has_one_intercept:
            llf = integrals.on_a_grid(likelihood.shifted_rows(eta), levels, factors[0].item())
        else:
            llf, mode[:], _ = laplace(eta, factors)
        return -llf / levels.size if np.isfinite(llf) else 1e100

    entries = np.concatenate([0.5 * np.eye(width)[np.tril_indices(width)] for width in widths])
    # Past the 25th iteration or a failed line search, little is gained for much time.
    options = {"maxiter": 25, "maxfun": 400, "eps": 1e-5, "gtol": 1e-4, "maxls": 8}
    eta, factors = unpacked(optimize.minimize(cost, np.r_[start, entries], method="L-BFGS-B", options=options).x)
    if likelihood.is_spike(eta):
        return -np.inf
    if likelihood.has_one_intercept:
        return integrals.by_quadrature(likelihood.shifted_rows(eta), levels, factors[0].item())
    llf, _, curvature = laplace(eta, factors)
    return llf if np.isfinite(llf) and np.linalg.eigvalsh(curvature)[0] > _LEAST_CURVATURE else -np.inf
