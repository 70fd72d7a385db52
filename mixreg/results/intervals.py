"""The intervals that a fit offers."""

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import probability
from ..inference.bootstrap import percentile_intervals
from ..inference.profile import Profile
from ..special.types import Array
from .fitted import Fitted, critical_value


class Intervals(Fitted):
    """Wald, profile and bootstrap intervals."""

    def _intervals(
        self,
        places: list[int],
        alpha: float,
        method: str,
        bootstrap: int | None = None,
        rng: Any = None,
        workers: int = 1,
        progress: bool | None = None,
    ) -> Array:
        alpha = probability(alpha, "alpha")
        if method not in ("wald", "profile", "bootstrap"):
            raise ValueError(f"method must be 'wald', 'profile' or 'bootstrap', not {method!r}.")
        if bootstrap is not None and method != "bootstrap":
            raise ValueError("bootstrap= is the number of replicates, and goes with method='bootstrap'.")
        if method == "wald":
            half = critical_value(self._reference, alpha) * self.bse
            return np.c_[self.params - half, self.params + half][places]
        self._assume_model(f"A {method} interval")
        if method == "profile":
            return np.reshape([Profile(self._problem, self._estimate, j).interval(alpha) for j in places], (-1, 2))
        count = 999 if bootstrap is None else bootstrap
        run = {"rng": rng, "workers": workers, "progress": progress}
        return percentile_intervals(self._problem, self._estimate, alpha, count, **run)[places]

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        bootstrap: int | None = None,
        rng: Any = None,
        workers: int = 1,
        progress: bool | None = None,
    ) -> Array:
        """Intervals for `params`, of level 1 - `alpha`.

        Parameters
        ----------
        method : {"wald", "profile", "bootstrap"}
            "profile" holds the values that `lr_test` does not reject. An end is infinite where the data do not
            rule out a limit of the family. "bootstrap" gives percentiles of refits to data drawn from the fit.
        bootstrap : int, optional
            The number of replicates; 999 by default.
        rng, workers, progress
            As in `lr_test`.
        """
        return self._intervals(list(range(len(self.params))), alpha, method, bootstrap, rng, workers, progress)

    def get_shapes(self, alpha: float = 0.05, method: str = "wald", **bootstrap: Any) -> pd.DataFrame:
        """`shapes`, with intervals of any level and method. The arguments are those of `conf_int`."""
        problem, rows = self._problem, {}
        places = {problem.family.parameters[j]: problem.slices[j].start for j in problem.constant_shapes}
        intervals = self._intervals(list(places.values()), alpha, method, **bootstrap)
        for (shape, place), interval in zip(places.items(), intervals, strict=True):
            with np.errstate(all="ignore"):
                value = self.params[place]
                rows[shape.name] = [
                    shape.natural(value),
                    self.bse[place] * shape.slope(value),
                    *shape.natural(interval),
                ]
        return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "std_err", "lower", "upper"])

    @property
    def shapes(self) -> pd.DataFrame:
        """The constant shapes on their natural scale, with standard errors and 95% Wald intervals."""
        return self.get_shapes()
