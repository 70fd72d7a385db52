"""Maestrini and Wand's skew-t likelihood fragment, which knows nothing of the graph that it is part of."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import whole_number
from ..special.types import Array
from .auxiliary import Moments, factorised_moments, joint_moments
from .densities import Density, Gaussian, InverseSqrtNadarajah, MoonRock, SeaSponge

_FAMILIES = {"theta": Gaussian, "sigma2": InverseSqrtNadarajah, "slant": SeaSponge, "nu": MoonRock}


def _slant_means(moments: Array) -> tuple[float, float]:
    """E[1 + slant²] and E[slant·√(1 + slant²)], from the moments of a `SeaSponge`."""
    return 1 + moments[1], moments[2]


class SkewTFragment:
    """The likelihood y ~ skew-t(Xθ, σ, slant, ν), as a fragment for your own variational message passing.

    Its methods take `q`, a dict of the current densities: "theta" is a `Gaussian`, "sigma2" an
    `InverseSqrtNadarajah`, "slant" a `SeaSponge` and "nu" a `MoonRock`. Other keys are ignored. The fragment keeps
    the densities of each row's two auxiliary variables. In a sweep, call `update_rows`, and then replace each density
    by the one whose natural parameters are this fragment's `message` plus those of your other fragments.

    Parameters
    ----------
    endog, exog : array_like
        The response and the design X, matched by position. No intercept is added.
    freq_weights : array_like, optional
        How many times each row counts.
    algorithm : {1, 2}
        1 keeps each row's auxiliary variables joint, and 2 factorises them.
    """

    def __init__(
        self, endog: ArrayLike, exog: ArrayLike, *, freq_weights: ArrayLike | None = None, algorithm: int = 1
    ) -> None:
        y, design = np.asarray(endog, dtype=float), np.asarray(exog, dtype=float)
        weights = np.ones(y.shape) if freq_weights is None else np.asarray(freq_weights, dtype=float)
        if algorithm not in (1, 2):
            raise ValueError(f"algorithm must be 1 or 2, not {algorithm!r}.")
        if design.ndim != 2 or not design.size or y.shape != (len(design),):
            raise ValueError(
                f"exog must be a matrix with a row for each value of endog. Their shapes are {design.shape} and "
                f"{y.shape}."
            )
        if not (np.isfinite(y).all() and np.isfinite(design).all()):
            raise ValueError("endog and exog must be finite. Drop the rows with missing values.")
        if weights.shape != y.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError("freq_weights must have one finite value for each row, and none below 0.")
        self._y, self._design, self._weights = y, design, weights
        #: Each row's E[1/√a2], from which the factorised update starts; empty for the joint one.
        self.root = np.ones(0 if algorithm == 1 else y.size)
        self._moments: Moments | None = None
        self._cached: tuple[Gaussian, Array, Array] | None = None

    def _read(self, q: Mapping[str, Density]) -> tuple[Gaussian, Array, Array, Array]:
        """q(θ), and the means of the statistics of σ², the slant and ν."""
        for name, family in _FAMILIES.items():
            if not isinstance(q.get(name), family):
                raise TypeError(f"q[{name!r}] must be a mixreg.bayes.{family.__name__}, made from natural parameters.")
        theta, columns = cast(Gaussian, q["theta"]), self._design.shape[1]
        if theta.mean.size != columns:
            raise ValueError(f"q['theta'] has {theta.mean.size} coefficients, but exog has {columns} columns.")
        variance, slant, nu = (cast(SeaSponge, q[name]).moments for name in ("sigma2", "slant", "nu"))
        return theta, variance, slant, nu

    def _errors(self, theta: Gaussian) -> tuple[Array, Array]:
        """Each row's E[y - ξ] and E[(y - ξ)²]."""
        if self._cached is None or self._cached[0] is not theta:
            error, spread = self._y - self._design @ theta.mean, self._design @ theta.root
            self._cached = theta, error, error**2 + np.einsum("ij,ij->i", spread, spread)
        return self._cached[1:]

    def update_rows(self, q: Mapping[str, Density], *, rounds: int = 1) -> float:
        """Replace the density of each row's auxiliary variables by the best one, given `q`.

        It returns the fragment's share of the evidence lower bound: the mean of the log of its factors, plus the
        rows' entropies. Algorithm 2 alternates between a row's two variables `rounds` times.
        """
        theta, (log_variance, by_sd, by_variance), slant, (normaliser, nu, _) = self._read(q)
        error, square = self._errors(theta)
        sharp, lean = _slant_means(slant)
        natural = (  # the η1 to η4 of `auxiliary`
            -sharp / 2,
            lean * by_sd * error,
            -(sharp * by_variance * square + nu) / 2,
            -(3 + nu) / 2,
        )
        rounds = whole_number(rounds, "rounds")
        with np.errstate(all="ignore"):
            if self.root.size:
                for _ in range(rounds):
                    moments, self.root = factorised_moments(*natural, self.root)
            else:
                moments = joint_moments(*natural)
        self._moments = moments
        shared = 0.5 * (slant[0] - log_variance) + normaliser
        return float(self._weights @ (moments.bound + shared - np.log(2 * np.pi)))

    def message(self, to: str, q: Mapping[str, Density]) -> Array:
        """The natural parameters that it sends `to` "theta", "sigma2", "slant" or "nu", in that density's own order."""
        if to not in _FAMILIES:
            raise ValueError(f"to must be one of {list(_FAMILIES)}, not {to!r}.")
        if self._moments is None:
            raise ValueError("The rows have no densities yet. Call update_rows(q) at the start of each sweep.")
        m, weights, design = self._moments, self._weights, self._design
        theta, (_, by_sd, by_variance), slant, _ = self._read(q)
        sharp, lean = _slant_means(slant)
        count = weights.sum()
        if to == "nu":
            return np.array([count, -0.5 * weights @ (m.inverse + m.log), 0])
        if to == "theta":
            precision = weights * sharp * by_variance * m.inverse
            linear = precision * self._y - weights * lean * by_sd * m.cross
            return np.c_[design.T * precision @ design, linear @ design]
        error, square = self._errors(theta)
        cross, spread = weights @ (m.cross * error), weights @ (m.inverse * square)
        if to == "sigma2":
            return np.array([-count / 2, lean * cross, -sharp * spread / 2])
        return np.array([count / 2, -(by_variance * spread + weights @ m.square) / 2, by_sd * cross, 0])
