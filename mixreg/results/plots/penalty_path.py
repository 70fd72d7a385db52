"""The penalty of a fit from `fit_regularized`, and the path along which it was chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...graphics import paths, plots
from ..fitted import FromFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PenaltyPath(FromFit):
    @property
    def alpha(self) -> float | pd.Series:
        """The weight of the penalty of `fit_regularized`, as it was given or chosen. It is 0 after `fit`."""
        if (net := self._fit.regularization) is None:
            return 0.0
        return pd.Series(net.alpha, self._slope_names()) if np.ndim(net.alpha) else float(net.alpha)

    def _slope_names(self) -> list[str]:
        assert self._fit.regularization is not None
        return [self._fit.specification.names[j] for j in self._fit.regularization.slopes]

    @property
    def path(self) -> pd.DataFrame | None:
        """After ``fit_regularized(alpha="cv")``, a row for each alpha that was tried; and else None.

        `cv_loss` is minus the mean log-density of the held-out rows, and `cv_std_err` its standard error over the
        folds. `nonzero` counts the slopes that are not 0 on all the rows. A column for each slope follows.
        """
        if (net := self._fit.regularization) is None or (found := net.path) is None:
            return None
        index = pd.Index(found.alphas, name="alpha")
        about = {"cv_loss": found.losses, "cv_std_err": found.errors, "nonzero": np.count_nonzero(found.slopes, axis=1)}
        return pd.concat([pd.DataFrame(about, index), pd.DataFrame(found.slopes, index, self._slope_names())], axis=1)

    def plot_path(self, ax: list[Axes] | None = None) -> Figure:
        """Two panels along `path`: each slope times its column's standard deviation, and the held-out loss."""
        if (net := self._fit.regularization) is None or (found := net.path) is None:
            raise ValueError("This fit has no path. Make one with fit_regularized(alpha='cv').")
        figure, (left, right, *_) = plots.canvas(ax, 1, 2, size=(10, 4.2))
        effects = found.slopes * self._fit.problem.bases[0].moments()[1][net.slopes]
        paths.slopes(left, found.alphas, effects, self._slope_names(), float(net.alpha))
        paths.losses(right, found.alphas, found.losses, found.errors, float(net.alpha))
        return figure
