"""A case's designs and groups, the likelihood of its rows, and the rule for a spike."""

import numpy as np
import patsy
from scipy import special

from .densities import log_density, mixing_law

_SHAPES = {
    "gega": ["alpha", "lam"],
    "nef": ["drift", "sigma2", "lam"],
    "poisson": ["lam"],
    "pig": ["phi"],
    "skewt": ["sigma", "slant", "nu"],
}
_WORKING_SCALE = {"gega": np.log, "pig": special.logit, "poisson": lambda y: np.log(y + 0.5)}


class Likelihood:
    """A smooth is here the straight line that it contains."""

    def __init__(self, case):
        self.kernel = case.kernel
        self.mixing = case.mixing
        self.y = case.frame["y"].to_numpy(float)
        names = _SHAPES[case.kernel] + ["p"] * (case.mixing == "gig")
        names += [name for name in ("zero", "one", "hurdle") if name in case.submodels]
        #: Each predictor's design, in the order of `params`. A constant shape has one row.
        self.designs = {"mean": _design(case.frame, case.covariates)}
        for name in names:
            covariates = case.submodels.get(name)
            self.designs[name] = _design(case.frame, covariates) if covariates else np.ones((1, 1))
        #: Each random term's level for each row, and its columns.
        self.effects = [
            (case.frame.groupby(list(grouping)).ngroup().to_numpy(), _design(case.frame, slopes))
            for grouping, slopes in case.structure.effects
        ]
        at_masses = {"gega": [0], "pig": [0, 1]}.get(case.kernel, [])
        #: The rows that are not at a point mass, and their responses on the scale of the mean's predictor.
        self.inside = ~np.isin(self.y, at_masses)
        self.working = _WORKING_SCALE.get(case.kernel, np.asarray)(self.y[self.inside])
        distinct = np.unique(self.working)
        #: A spread of those that neither ties nor outliers sway.
        self.spread = np.median(np.abs(distinct - np.median(distinct)))

    @property
    def has_one_intercept(self):
        return len(self.effects) == 1 and self.effects[0][1].shape[1] == 1

    @property
    def step(self):
        """For second differences in the mean's predictor."""
        return 3e-4 * (self.spread if self.kernel in ("nef", "skewt") else min(self.spread, 1))

    def rows(self, eta):
        return log_density(self.kernel, self.mixing, self.y, eta)

    def shifted_rows(self, eta):
        """The function that `integrals` takes."""

        def rows(shifts, which):
            own = {name: values[which] if values.size > 1 else values for name, values in eta.items()}
            return log_density(self.kernel, self.mixing, self.y[which], own | {"mean": own["mean"] + shifts})

        return rows

    def loadings(self, factors):
        """Rows × effects, where each term's effects have the covariance factor @ factor.T."""
        parts = []
        for (levels, columns), factor in zip(self.effects, factors, strict=True):
            indicators = levels[:, None] == np.arange(levels.max() + 1)
            parts.append((indicators[:, :, None] * (columns @ factor)[:, None, :]).reshape(levels.size, -1))
        return np.hstack(parts)

    def is_spike(self, eta):
        """Whether the likelihood is unbounded here, or owes its height to rows that are fitted exactly.

        Either some row's density is 10,000 times what the spread of the responses would give it, or an NEF density is
        infinite at its location. That happens when τ is, to three digits, gamma with a shape of at most 1/2.
        """
        if self.kernel == "poisson":
            return False
        y = self.y[self.inside]
        slope = {"gega": y, "pig": y * (1 - y)}.get(self.kernel, 1.0)
        if np.any(self.rows(eta)[self.inside] + np.log(slope * self.spread) > np.log(1e4)):
            return True
        if self.kernel != "nef" or (prior := mixing_law(self.mixing, eta)) is None:
            return False
        p, a, b = prior
        return bool(np.any((p >= 0) & (p <= 0.5) & (np.sqrt(a * b) < 1e-3)))


def _design(frame, covariates):
    return np.asarray(patsy.dmatrix(" + ".join(["1", *covariates]), frame))
