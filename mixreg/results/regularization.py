"""What a penalised fit knows of its penalty."""

from typing import NamedTuple

import numpy as np

from ..special.types import Array

NO_ERRORS = (
    "A penalised fit has no standard errors or p-values. The penalty biases its slopes, and a lasso has chosen them on "
    "these same rows, so the usual ones would be wrong. Test by refitting with fit(), on rows that played no part here."
)


class ValidatedPath(NamedTuple):
    """For each alpha: the shrunk slopes, as alphas × slopes; and the held-out loss with its standard error."""

    alphas: Array
    slopes: Array
    losses: Array
    errors: Array


class Regularization(NamedTuple):
    #: One number, or one for each of `slopes`.
    alpha: float | Array
    lasso_share: float
    is_standardised: bool
    #: The indices of the coefficients that it may shrink.
    slopes: Array
    #: The degrees of freedom that it takes from them.
    freedom_taken: float
    path: ValidatedPath | None

    @property
    def name(self) -> str:
        return {0.0: "ridge", 1.0: "lasso"}.get(self.lasso_share, "elastic net")

    def note(self, coefficients: Array) -> str:
        """For a summary."""
        alpha = "an alpha for each slope" if np.ndim(self.alpha) else f"alpha = {self.alpha:.4g}"
        how = f", and L1_wt = {self.lasso_share:g}" * (0 < self.lasso_share < 1)
        how += ", on standardised columns" * self.is_standardised
        how += ", chosen by cross-validation" * (self.path is not None)
        zeros = np.count_nonzero(coefficients[self.slopes] == 0)
        left_out = f" {zeros:,} of the {self.slopes.size:,} slopes are exactly 0, and are not listed." * bool(zeros)
        return f"Penalised by the {self.name}, with {alpha}{how}.{left_out}"
