"""Peña and Jauch's Gibbs and exact samplers for the GIG, and the normal model that uses the first."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from statsmodels.tools.sm_exceptions import ValueWarning

from ..distributions import gig
from ..distributions.gig_sampling import half_integer_draws, inverse_gaussian
from ..exceptions import warn, whole_number
from ..special.gig import GIG
from ..special.types import Array, Seed, Value
from .posterior import Posterior, chain_posterior

_LONGEST_WALK = 100_000  # steps


def _checked(p: ArrayLike, a: ArrayLike, b: ArrayLike) -> list[Array]:
    values = [np.asarray(x, dtype=float) for x in (p, a, b)]
    if not np.all(gig._argcheck(*values)):
        raise ValueError(
            f"GIG(p={values[0]}, a={values[1]}, b={values[2]}) is not a distribution. It needs finite values "
            "with a > 0 and b > 0; a may be 0 if p < 0, and b may be 0 if p > 0."
        )
    return values


def _step(rng: np.random.Generator, x: Array, p: Value, a: Value, b: Value) -> Array:
    # x^(p + 1/2) is a gamma mixture of exp(-w x) below p = -1/2, and of exp(-w/x) above it.
    draw = 2 * rng.standard_gamma(np.abs(p + 0.5), x.shape)
    return inverse_gaussian(rng, a + np.where(p < -0.5, draw / x, 0), b + np.where(p > -0.5, draw * x, 0), x.shape)


def gig_gibbs_step(x: ArrayLike, p: ArrayLike, a: ArrayLike, b: ArrayLike, rng: Seed = None) -> Value:
    """One Gibbs update of `x` that leaves GIG(p, a, b) invariant, for use inside your own MCMC.

    It costs one gamma and one inverse Gaussian draw, with no rejection, and all arguments broadcast.
    The new value depends on the old one, except at p = -1/2.

    Parameters
    ----------
    x : array_like
        The current state, which is positive.
    p, a, b : array_like
        The parameters of the density, which is proportional to x^(p-1) exp(-(a x + b/x)/2).
    rng : int or Generator, optional
        In a loop, pass the same Generator each time.

    Returns
    -------
    float or ndarray
        The next state.
    """
    x, *shapes = np.broadcast_arrays(np.asarray(x, dtype=float), *_checked(p, a, b))
    if not np.all((x > 0) & (x < np.inf)):
        raise ValueError("x, the current state, must be positive and finite.")
    return _step(np.random.default_rng(rng), x, *shapes)[()]


def gig_gibbs(
    p: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    size: int,
    *,
    start: ArrayLike | None = None,
    burn: int = 0,
    rng: Seed = None,
) -> Array:
    """A chain of `gig_gibbs_step`: `size` dependent draws along the first axis, for each (p, a, b).

    It mixes slowly at large |p| with small ab; for independent draws use ``mixreg.distributions.gig.rvs``.

    Parameters
    ----------
    p, a, b : array_like
        The parameters of the density, which is proportional to x^(p-1) exp(-(a x + b/x)/2).
    size : int
        How many draws to keep.
    start : array_like, optional
        The first state. By default it is near the mode.
    burn : int
        How many draws to discard first.
    rng : int or Generator, optional
        A seed, or the source of random numbers.

    Returns
    -------
    ndarray
        The draws, along the first axis.
    """
    size, burn = whole_number(size, "size"), whole_number(burn, "burn", 0)
    shapes, rng = _checked(p, a, b), np.random.default_rng(rng)
    with np.errstate(divide="ignore"):
        x = np.exp(GIG.from_natural(*shapes).mode) if start is None else start
    states = [np.asarray(gig_gibbs_step(x, p, a, b, rng))]
    for _ in range(burn + size - 1):
        states.append(_step(rng, states[-1], *shapes))
    return np.array(states[burn:])


def gig_half_integer(p: ArrayLike, a: ArrayLike, b: ArrayLike, size: int, *, rng: Seed = None) -> Array:
    """`size` independent draws along the first axis, for each (p, a, b), by Peña and Jauch's exact sampler.

    It needs a half-integer p, such as -2.5 or 7.5, and positive a and b. It never rejects, and takes time in
    proportion to |p|. ``mixreg.distributions.gig.rvs`` takes any p, and chooses this sampler up to |p| = 3.5.
    """
    size = whole_number(size, "size")
    order, *rates = np.broadcast_arrays(*_checked(p, a, b))
    steps = np.abs(order) - 0.5
    if np.any((steps % 1 != 0) | (steps > _LONGEST_WALK)):
        raise ValueError(
            f"p must be a half-integer, such as -1.5 or 2.5, within ±{_LONGEST_WALK:,}. It is {order}. "
            "For any other, use mixreg.distributions.gig.rvs."
        )
    if np.any(np.sqrt(rates[0]) * np.sqrt(rates[1]) < 1e-100):
        raise ValueError(
            "a and b must be positive, with a·b above 1e-200. At the edges, use mixreg.distributions.gig.rvs."
        )
    law = GIG.from_natural(order, *rates)
    with np.errstate(over="ignore"):
        gaps = half_integer_draws(np.random.default_rng(rng), steps.astype(int), law.up, law.down, (size, *order.shape))
        return np.exp(law.mode + gaps)


def _prior_mean(prior_mean: ArrayLike, size: int) -> Array:
    mean = np.asarray(prior_mean, dtype=float)
    if mean.shape not in ((), (1,), (size,)) or not np.isfinite(mean).all():
        raise ValueError(f"prior_mean must be one finite number, or one for each coefficient. It is {prior_mean!r}.")
    return np.broadcast_to(mean, size)


def _prior_precision(prior_cov: ArrayLike | None, size: int) -> Array:
    if prior_cov is None:
        return np.zeros((size, size))
    cov = np.asarray(prior_cov, dtype=float)
    cov = np.diag(cov * np.ones(size)) if cov.shape in ((), (size,)) else cov
    if cov.shape != (size, size) or not np.allclose(cov, cov.T) or not np.linalg.eigvalsh(cov)[0] > 0:
        raise ValueError(f"prior_cov must be a positive variance, {size} of them, or a positive definite matrix.")
    return np.linalg.inv(cov)


def _regression_data(endog: ArrayLike, exog: ArrayLike | None) -> tuple[Array, Array, list[str]]:
    """The response, a design of full rank, and the names of its columns."""
    y = np.asarray(endog, dtype=float)
    design = np.ones((y.size, 1)) if exog is None else np.column_stack([np.asarray(exog, dtype=float)])
    if y.shape != (len(design),) or not (np.isfinite(y).all() and np.isfinite(design).all()):
        raise ValueError("endog and exog must have the same rows, with one response each and no missing values.")
    size, norms = design.shape[1], np.linalg.norm(design, axis=0)
    if not norms.all() or np.linalg.matrix_rank(design / norms, tol=1e-12) < size:
        raise ValueError("exog has collinear columns, or fewer rows than columns. Drop some columns.")
    if exog is None:
        return y, design, ["Intercept"]
    labels = getattr(exog, "columns", [f"x{j + 1}" for j in range(size)])
    return y, design, [str(label) for label in labels]


def normal_gig_regression(
    endog: ArrayLike,
    exog: ArrayLike | None = None,
    *,
    variance_prior: tuple[float, float, float],
    prior_mean: ArrayLike = 0.0,
    prior_cov: ArrayLike | None = None,
    draws: int = 2000,
    burn: int = 500,
    chains: int = 4,
    rng: Seed = None,
) -> Posterior:
    """Sample the normal linear model y ~ N(Xβ, σ²) with a GIG prior on σ², by Gibbs sampling.

    Given β, σ² is GIG(p - n/2, a, b + RSS), which one `gig_gibbs_step` updates.

    Parameters
    ----------
    endog, exog : array_like
        The response and the design; None means an intercept alone.
    variance_prior : tuple
        The (p, a, b) of the prior of σ².
    prior_mean, prior_cov : array_like
        The normal prior of β, independent of σ². Without `prior_cov` it is flat, and `prior_mean` has no effect.
    draws, burn, chains : int
        Draws kept and discarded in each chain, and the number of chains.
    rng : int or Generator, optional
        A seed, or the source of random numbers.

    Returns
    -------
    Posterior
        Of the coefficients and "sigma2".
    """
    draws = whole_number(draws, "draws", 4)
    burn = whole_number(burn, "burn", 0)
    chains = whole_number(chains, "chains")
    p, a, b = _checked(*variance_prior)
    rng = np.random.default_rng(rng)
    y, design, names = _regression_data(endog, exog)
    size = design.shape[1]

    # In coordinates where X'X is the identity and the prior precision is diagonal, β given σ² is independent.
    orthonormal, triangle = np.linalg.qr(design)
    to_raw = linalg.solve_triangular(triangle, np.eye(size))
    precisions, rotation = np.linalg.eigh(to_raw.T @ _prior_precision(prior_cov, size) @ to_raw)
    precisions = np.maximum(precisions, 0)
    fitted = y @ orthonormal @ rotation
    centre = triangle @ _prior_mean(prior_mean, size) @ rotation
    if prior_cov is None and centre.any():
        warn("Without prior_cov the prior is flat, so prior_mean has no effect. Pass prior_cov too.", ValueWarning)
    least = np.sum((y - orthonormal @ (y @ orthonormal)) ** 2)
    if b == 0 and least <= 1e-28 * (y @ y):
        raise ValueError("exog fits endog exactly, so variance_prior needs b > 0 for the posterior to be proper.")

    variance = np.exp(GIG.from_natural(p - y.size / 2, a, b + least).mode + rng.standard_normal(chains) / 2)
    states = np.empty((chains, burn + draws, size + 1))
    for step in range(burn + draws):
        precision = precisions + 1 / variance[:, None]
        mean = (precisions * centre + fitted / variance[:, None]) / precision
        beta = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)
        variance = _step(rng, variance, p - y.size / 2, a, b + least + np.sum((beta - fitted) ** 2, axis=1))
        states[:, step] = np.c_[beta @ (to_raw @ rotation).T, variance]
    return chain_posterior(states[:, burn:], [*names, "sigma2"], "Normal model with a GIG prior on the variance")
