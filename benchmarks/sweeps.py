"""One pass over 100,000 rows, beside a negative binomial pass written by hand. Times are processor seconds.

A full pass gives the log-likelihood with its score and Hessian, and builds its own table. A pass in the mean gives each
row's value, slope and curvature in the mean's predictor, at shapes that are held, and so reuses one table.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from case import Case, Jobs, Timed
from regression import simulate
from scipy import special

import mixreg
from mixreg.fitting.sweeps.sweep import Sweep, sum_rows

ROWS, CALLS = 100_000, 3
COEFFICIENTS, LOG_SHAPE = np.array([0.5, 0.3]), 1.0


def by_hand(y: np.ndarray, design: np.ndarray, coefficients: np.ndarray, mean_only: bool) -> tuple[Any, Any, Any]:
    """The negative binomial in (coefficients, log λ), with its gamma functions tabulated by count."""
    lam, count, eta = np.exp(LOG_SHAPE), y.astype(np.intp), design @ coefficients
    counts, mean = np.arange(count.max() + 1.0), np.exp(eta)
    constant = special.gammaln(counts + lam) - special.gammaln(lam) - special.gammaln(counts + 1) - counts * LOG_SHAPE
    log_ratio, share, total = np.log1p(mean / lam), mean / (mean + lam), y + lam
    value = constant[count] + y * eta - total * log_ratio
    slope, curvature = y - total * share, -total * share * (1 - share)
    if mean_only:
        return value, slope, curvature
    digamma = (special.digamma(counts + lam) - special.digamma(lam))[count]
    trigamma = (special.polygamma(1, counts + lam) - special.polygamma(1, lam))[count]
    in_shape = (lam * (digamma - log_ratio) - slope).sum()
    cross = design.T @ (slope * share)
    bend = in_shape + (lam**2 * trigamma + lam * share + slope * (1 - share)).sum()
    hessian = np.block([[design.T * curvature @ design, cross[:, None]], [cross, bend]])
    return value.sum(), np.r_[design.T @ slope, in_shape], hessian


def in_the_mean(sweep: Sweep) -> list[tuple[Any, Any, Any]]:
    def terms(block: Any) -> tuple[Any, Any, Any]:
        found = sweep.row_terms(*sweep.prepare(block), only=[0])
        return found.value, found.grad[0], found.hess[0, 0]

    return list(sweep.problem.rows.map(terms))


def timed(job: Callable[..., Any], *arguments: Any) -> Timed:
    start = time.process_time()
    for _ in range(CALLS):
        answer = job(*arguments)
    return Timed((time.process_time() - start) / CALLS, answer)


def passes(kind: str, mixing: str | None, mean_only: bool, level: float = 0.0) -> Jobs:
    """`level` raises the log of the mean count."""
    rng, coefficients = np.random.default_rng(1), COEFFICIENTS + np.array([level, 0])
    y, design = simulate(kind, ROWS, 2)
    counts = rng.poisson(np.exp(design @ coefficients) * rng.gamma(3, 1 / 3, ROWS)).astype(float)
    if kind == "poisson":
        made = mixreg.MixedPoissonModel(counts, design, mixing=mixing)
    else:
        made = {"pig": mixreg.PIGModel, "skew-t": mixreg.SkewTModel, "nig": mixreg.NEFModel}[kind](y, design)
    problem = made.specification.problem
    theta = problem.from_raw @ np.r_[coefficients, np.full(made.k_extra, LOG_SHAPE)]

    def check(ours: Any, theirs: Any) -> None:
        """The negative binomial is the peer's own law. Any other is held to the pass without a table."""
        if mean_only:
            found = np.hstack(ours)
            wanted = theirs if mixing == "gamma" else np.hstack(in_the_mean(Sweep.at(problem, theta, tabulate=False)))
        elif mixing == "gamma":
            to_raw = problem.to_raw
            found, wanted = ours, (theirs[0], theirs[1] @ to_raw, to_raw.T @ theirs[2] @ to_raw)
        else:
            found, wanted = ours, sum_rows(problem, theta, tabulate=False)
        for one, other in zip(found, wanted, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-8, atol=1e-8 if mean_only else 1e-10 * ROWS)

    ours = partial(in_the_mean, Sweep.at(problem, theta)) if mean_only else partial(sum_rows, problem, theta)
    return partial(timed, ours), partial(timed, by_hand, counts, design, coefficients, mean_only), check


#: Name, kind, mixing, level, and the limits for a full pass and for one in the mean.
LAWS = [
    ("negative binomial", "poisson", "gamma", 0.0, 2.5, 2),
    *((f"Poisson-{x}", "poisson", x, 0.0, 4, 2) for x in ("invgamma", "invgauss", "recipinvgauss", "gig")),
    ("negative binomial, counts near 2,000", "poisson", "gamma", 7.0, 8, 10),
    ("Poisson-invgauss, counts near 2,000", "poisson", "invgauss", 7.0, None, None),
    ("PIG", "pig", None, 0.0, 6, 10),
    ("skew-t", "skew-t", None, 0.0, 4, 4),
    ("NIG", "nig", None, 0.0, 4, 4),
]
CASES = [
    Case(
        f"{what}: {name}, 100,000 × 2", "negative binomial by hand", limit, partial(passes, kind, mixing, alone, level)
    )
    for alone, what in ((False, "Full sweep"), (True, "Sweep in the mean"))
    for name, kind, mixing, level, *limits in LAWS
    for limit in [limits[alone]]
]
