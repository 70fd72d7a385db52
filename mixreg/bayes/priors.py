"""The prior of a skew-t regression, and the regression itself in standard units."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..special.types import Array


def _check(name: str, value: ArrayLike) -> None:
    """Every part of a prior is finite, all but the means are positive, and only the coefficients' may be vectors."""
    values = np.asarray(value)
    most_dimensions = 1 if name.startswith("coef") else 0
    is_finite = values.dtype.kind in "fiu" and values.ndim <= most_dimensions and np.isfinite(values).all()
    if name.endswith("mean"):
        if not is_finite:
            raise ValueError(f"{name} must be a finite number. It is {value!r}.")
    elif not (is_finite and (values > 0).all()):
        raise ValueError(f"{name} must be a positive, finite number, or the prior is improper. It is {value!r}.")


@dataclass(frozen=True)
class SkewTPrior:
    """Independent priors for `SkewTModel.fit_vmp` and `fit_mcmc`. The defaults are weak in any units.

    Parameters
    ----------
    coef_mean, coef_sd : float or array_like, optional
        A normal prior for the coefficients: one value for all, or one for each. `coef_mean` is 0 unless given. By
        default the fitted values have, in every direction, 1,000 times the response's standard deviation.
    sigma_scale, penalty_scale : float, optional
        The scales of the half-Cauchy priors of `sigma`, and of the standard deviation of each spline or set of
        random intercepts. By default, 100 times the response's standard deviation.
    slant_mean, slant_sd : float
        A normal prior for `slant`.
    nu_shape, nu_rate : float
        A gamma prior for `nu`.
    """

    coef_mean: ArrayLike | None = None
    coef_sd: ArrayLike | None = None
    sigma_scale: float | None = None
    penalty_scale: float | None = None
    slant_mean: float = 0.0
    slant_sd: float = 10.0
    nu_shape: float = 1.0
    nu_rate: float = 0.05

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                _check(field.name, value)
        if self.coef_mean is not None and self.coef_sd is None:
            raise ValueError("coef_mean needs coef_sd, since the default prior is too wide for its mean to matter.")


@dataclass(frozen=True)
class Regression:
    """y ~ skew-t(design·θ, σ, slant, ν). The first coefficients have a fixed prior, and the rest come in blocks.

    Each block is N(0, s²I), with a half-Cauchy prior on its s.
    """

    y: Array
    #: Rows × coefficients.
    design: Array
    weights: Array
    #: The coefficients that add 1 to every row; zeros if there are none.
    level: Array
    prior_mean: Array
    prior_precision: Array
    blocks: tuple[slice, ...]
    sigma_scale: float
    penalty_scale: float
    #: Only its parts for the slant and ν are read.
    prior: SkewTPrior

    @property
    def size(self) -> int:
        return self.design.shape[1]

    @cached_property
    def fixed(self) -> slice:
        return slice(0, self.prior_mean.size)
