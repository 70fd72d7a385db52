"""The intervals that a fit offers."""

from collections.abc import Callable
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ...exceptions import check_keywords, probability
from ...inference.bootstrap import percentile_intervals
from ...inference.profile import Profile, has_profiles
from ...inference.replicates import Run
from ...progress_line import counted
from ...special.types import Array, Seed
from ..fitted import Fit, FromFit


def wald_intervals(fit: Fit, alpha: float) -> Array:
    """The estimate ± a multiple of its standard error, for each coefficient."""
    return fit.reference_of(fit.problem.identity).interval(fit.params, fit.bse, alpha)


def _intervals(
    fit: Fit, indices: list[int], alpha: float, method: str, bootstrap: int | None = None, **run: Unpack[Run]
) -> Array:
    alpha = probability(alpha, "alpha")
    if method not in ("wald", "profile", "bootstrap"):
        raise ValueError(f"method must be 'wald', 'profile' or 'bootstrap', not {method!r}.")
    if bootstrap is not None and method != "bootstrap":
        raise ValueError("bootstrap= is the number of replicates, and goes with method='bootstrap'.")
    if method == "wald":
        return wald_intervals(fit, alpha)[indices]
    # Of a balanced fit, only the slopes are the likelihood's.
    contrasts = np.eye(fit.problem.size)[indices]
    moved = fit.moved_by_balance(contrasts)
    plain = fit.at_maximum(f"A {method} interval", contrasts if moved.all() else None)
    plain.assume_model(f"A {method} interval")
    known = np.array(indices, dtype=int)[~moved]
    intervals = np.full((len(indices), 2), np.nan)
    if method == "profile":
        has_profile = has_profiles(plain.problem)
        ends = (
            Profile(plain.problem, plain.estimate, j).interval(alpha) if has_profile[j] else (np.nan, np.nan)
            for j in known
        )
        intervals[~moved] = np.reshape(counted(ends, known.size, "profile", run.get("progress")), (-1, 2))
    else:
        count = 999 if bootstrap is None else bootstrap
        intervals[~moved] = percentile_intervals(plain.problem, plain.estimate, alpha, count, **run)[known]
    return intervals


def shape_table(fit: Fit, intervals: Callable[[list[int]], Array]) -> pd.DataFrame:
    """The constant shapes on their natural scale. `intervals` gives those of the coefficients at some indices."""
    problem, rows = fit.problem, {}
    indices = {problem.family.parameters[j]: problem.slices[j].start for j in fit.specification.constant_shapes}
    for (shape, span), interval in zip(indices.items(), intervals(list(indices.values())), strict=True):
        value = fit.params[span]
        with np.errstate(all="ignore"):
            rows[shape.name] = [shape.natural(value), fit.bse[span] * shape.slope(value), *shape.natural(interval)]
    return pd.DataFrame.from_dict(rows, "index", np.dtype(float), ["estimate", "std_err", "lower", "upper"])


class Intervals(FromFit):
    """Wald, profile and bootstrap intervals."""

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        bootstrap: int | None = None,
        rng: Seed = None,
        workers: int = 1,
        progress: bool | None = None,
    ) -> Array:
        """Intervals for `params`, of level 1 - `alpha`.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"wald", "profile", "bootstrap"}
            "profile" holds the values that `lr_test` does not reject. An end is infinite where the data do not
            rule out a limit of the family. "bootstrap" gives percentiles of refits to data drawn from the fit.
            After ``balance="total"`` those two are the plain fit's for the slopes, and NaN for the rest.
            Both hold each smooth's penalty as it is. A smooth's own coefficients and the entries of a Cholesky factor
            have no profile interval: see `plot_smooth` and `get_variance_components`.
        bootstrap : int, optional
            The number of replicates; 999 by default.
        rng, workers, progress
            As in `lr_test`.

        Returns
        -------
        DataFrame or ndarray
            A row for each coefficient, with its lower and its upper end.
        """
        indices = list(range(self._fit.problem.size))
        return _intervals(self._fit, indices, alpha, method, bootstrap, rng=rng, workers=workers, progress=progress)

    def get_shapes(
        self, alpha: float = 0.05, method: str = "wald", *, bootstrap: int | None = None, **run: Unpack[Run]
    ) -> pd.DataFrame:
        """`shapes`, with intervals of any level and method. The arguments are those of `conf_int`."""
        check_keywords("get_shapes", run, list(Run.__annotations__))
        return shape_table(
            self._fit, partial(_intervals, self._fit, alpha=alpha, method=method, bootstrap=bootstrap, **run)
        )

    @property
    def shapes(self) -> pd.DataFrame:
        """The constant shapes on their natural scale, with standard errors and 95% Wald intervals.

        A shape is a parameter of the law besides its mean or location. One that has covariates is only in `params`.
        """
        return self.get_shapes()
