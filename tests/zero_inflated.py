"""Seeded zero-inflated counts, and a maximiser for them that shares no code with the package."""

import numpy as np
import pandas as pd
from scipy import optimize, special


def frame(seed, size=300):
    """Negative binomial counts with about 25% inflation, and two covariates in each part."""
    rng = np.random.default_rng([300, seed])
    x1, x2, z1, z2 = rng.normal(size=(4, size))
    if seed % 2:
        z1, z2 = x1, x2
    mean, lam = np.exp(rng.uniform(-0.5, 1.5) + 0.4 * x1 - 0.3 * x2), rng.choice([0.5, 1, 2, 5])
    is_inflated = rng.random(size) < special.expit(-1.2 + rng.uniform(0, 0.8) * z1 - 0.4 * z2)
    y = np.where(is_inflated, 0, rng.negative_binomial(lam, lam / (lam + mean)))
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z1": z1, "z2": z2})


def _cost(params, y, x, z):
    mean, odds, lam = np.exp(x @ params[:3]), z @ params[3:6], np.exp(np.clip(params[6], -12, 12))
    log_ratio = -np.log1p(mean / lam)
    count = special.gammaln(y + lam) - special.gammaln(lam) - special.gammaln(y + 1)
    count += lam * log_ratio + y * np.log(mean / (mean + lam))
    joint = np.where(y == 0, np.logaddexp(odds, count), count)
    share = np.exp(count - joint)
    by_lam = special.digamma(y + lam) - special.digamma(lam) + log_ratio + (mean - y) / (mean + lam)
    slopes = (share * lam * (y - mean) / (mean + lam)) @ x, (1 - share - special.expit(odds)) @ z
    return -np.sum(joint - np.logaddexp(0, odds)), -np.r_[*slopes, lam * share @ by_lam]


def best_found(data, starts=20):
    """The highest log-likelihood that BFGS reaches from random starts."""
    rng, y = np.random.default_rng(0), data["y"].to_numpy()
    x, z = (np.column_stack([np.ones(len(y)), data[f"{part}1"], data[f"{part}2"]]) for part in "xz")
    centre, spread = np.array([np.log(y.mean()), 0, 0, -2, 0, 0, 0]), np.array([0.3, 0.2, 0.2, 3, 2, 2, 1])
    with np.errstate(all="ignore"):
        ends = [optimize.minimize(_cost, rng.normal(centre, spread), (y, x, z), jac=True) for _ in range(starts)]
    return -np.nanmin([end.fun for end in ends])
