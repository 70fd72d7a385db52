"""The lasso beside glum's. Our time includes making the model."""

from functools import partial
from typing import Any

import numpy as np
from case import Case, Jobs

import mixreg


def poisson_lasso(alpha: float) -> Jobs:
    """Of 300 correlated columns, 30 matter."""
    from glum import GeneralizedLinearRegressor

    rng = np.random.default_rng(0)
    columns = rng.normal(size=(200_000, 300)) + 0.5 * rng.normal(size=(200_000, 1))
    y = rng.poisson(np.exp(0.2 + columns[:, :30] @ rng.normal(0, 0.08, 30)))
    design = np.c_[np.ones(y.size), columns]

    def ours() -> Any:
        return mixreg.MixedPoissonModel(y, design, mixing="none").fit_regularized(alpha=alpha)

    def check(fit: Any, peer: Any) -> None:
        assert np.abs(fit.params[1:] - peer.coef_).max() < 1e-3  # glum's default tolerance is loose

    return ours, lambda: GeneralizedLinearRegressor(family="poisson", alpha=alpha, l1_ratio=1).fit(columns, y), check


CASES = [
    Case(f"Poisson lasso, 200,000 × 300, {kept}", "glum", 1.5, partial(poisson_lasso, alpha))
    for kept, alpha in (("a tenth kept", 0.01), ("two thirds kept", 0.001))
]
