"""The plots that a fit offers. Each takes `ax=` and returns the figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ...exceptions import probability, whole_number
from ...fitting.problems.rows import Block
from ...graphics import layout, plots, responses, scatters
from ...inference.diagnostics import quantile_residuals
from ...inference.profile import Profile, has_profiles
from ...special.types import Array, Seed
from ..checks.residuals import Influence, latent_scales
from ..fitted import FromFit
from .effect_curves import effect_of, effects_by
from .histograms import histogram_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _largest(values: Array, count: int) -> Array:
    """The places of the largest values that are finite."""
    order = np.argsort(-values)
    return order[np.isfinite(values[order])][:count]


class Plots(FromFit):
    """Pictures of a fit."""

    def _against_fit(self, ax: Axes, block: Block) -> Array:
        """Label the x axis, and give each row's place on it: its predictor, or its number if all are alike."""
        eta = self._fit.estimate.problem.predictors(block, self._fit.estimate.coefficients)[0]
        ax.set_xlabel("linear predictor" if np.ptp(eta) > 0 else "row number")
        return eta if np.ptp(eta) > 0 else np.arange(block.y.size)

    def _kinds(self, block: Block) -> dict[str, Array]:
        """The rows that are not ordinary ones: those at the place of a point mass, and the censored."""
        family = self._fit.problem.family
        sides = 0 if block.censoring is None else block.censoring
        kinds = {("zeros", "ones")[place]: (block.y == place) & (sides == 0) for place in family.atoms}
        kinds |= {"censored: at least": np.greater(sides, 0), "censored: at most": np.less(sides, 0)}
        return {name: rows for name, rows in kinds.items() if rows.any()}

    def _drawn_residuals(self, rng: Seed) -> tuple[Block, Array, np.random.Generator]:
        """The rows written out at one draw of any random effects, their residuals, and the generator to go on with."""
        rng = np.random.default_rng(rng).spawn(1)[0]
        block = self._fit.at_drawn_effects(rng).repeated("A Q-Q plot")
        return block, quantile_residuals(self._fit.estimate, block, rng), rng

    def plot_diagnostics(self, ax: Sequence[Axes] | None = None, *, labels: int = 3, rng: Seed = 0) -> Figure:
        """Four panels: residuals against the predictor, `plot_qq`, `plot_density`, and Cook's distance by leverage.

        `ax` is four axes. The `labels` most influential rows are named. The first two panels show one draw of the
        residuals, from `rng`. Rows at a point mass have no leverage on the mean, and stand beside that axis.
        """
        labels = whole_number(labels, "labels", 0)
        figure, axes = plots.canvas(ax, 2, 2)
        drawn, residuals, rng = self._drawn_residuals(rng)
        scatters.residual_scatter(axes[0], self._against_fit(axes[0], drawn), residuals, self._kinds(drawn))
        scatters.qq(axes[1], residuals, 0.05, 999, rng)
        self.plot_density(axes[2])
        if self._fit.regularization is None:
            self._draw_influence(axes[3], labels)
        else:
            axes[3].text(0.5, 0.5, "A penalised fit has no Cook's distances.", ha="center")
            axes[3].set_axis_off()
        headings = "Residuals", "Normal Q-Q", "Observed and fitted law", "Influence"
        for one, heading in zip(axes, headings, strict=False):
            layout.title(one, heading)
        return figure

    def _draw_influence(self, ax: Axes, labels: int) -> None:
        influence, block = Influence(self._fit), self._fit.specification.block()
        leverage, distance = influence.hat_matrix_diag, influence.cooks_distance[0]
        at_mass = self._fit.problem.family.is_mass(block.y)
        names = self._fit.dataset.selection.labels
        scatters.influence(ax, leverage, distance, self._kinds(block), at_mass, names, _largest(distance, labels))

    def plot_qq(self, ax: Axes | None = None, *, alpha: float = 0.05, replicates: int = 999, rng: Seed = 0) -> Figure:
        """Quantile residuals against normal quantiles, in a pointwise envelope simulated from the fitted model.

        The simulations are not refitted, so the envelope is a little wide.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        alpha : float
            The envelope has level 1 - `alpha` at each point.
        replicates : int
            The number of simulated samples.
        rng : int or Generator
            Draws the residuals and the envelope.
        """
        figure, ax = plots.one_panel(ax)
        _, residuals, rng = self._drawn_residuals(rng)
        scatters.qq(ax, residuals, probability(alpha, "alpha"), whole_number(replicates, "replicates", 2), rng)
        layout.title(ax, f"Normal Q-Q plot for {self._fit.model.endog_names}")
        return figure

    def plot_density(
        self, ax: Axes | None = None, *, bins: int | None = None, log: bool = False, label: str | None = None
    ) -> Figure:
        """A histogram of the response under its fitted law, averaged over all the rows. A wide response is logged.

        The legend has the shares of any point masses. Censored rows are spread over their ranges by the fitted law,
        and hatched.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        bins : int, optional
            The number of bars.
        log : bool
            Put the heights on a log scale, which shows the tails.
        label : str, optional
            The curve's name in the legend. Pass one `ax` to several fits to lay them over one histogram.
        """
        if not isinstance(log, bool | np.bool_):
            raise TypeError(f"log must be True or False, not {log!r}.")
        bins = None if bins is None else whole_number(bins, "bins")
        figure, ax = plots.one_panel(ax)
        block = self._fit.at_drawn_effects(np.random.default_rng(0))
        histogram = histogram_of(self._fit, block, bins, responses.shows_logs(ax))
        responses.density(ax, histogram, self._fit.model.endog_names, bool(log), label)
        return figure

    def plot_latent_scale(self, ax: Axes | None = None, *, labels: int = 5) -> Figure:
        """`latent_scale` of each row, with the `labels` largest named: the rows that the fit discounted most.

        Censored rows and those at a point mass have none, and are ticks along the foot.
        """
        figure, ax = plots.one_panel(ax)
        block, names = self._fit.block(), self._fit.dataset.selection.labels
        scales = np.where(block.is_ordinary(self._fit.problem.family), latent_scales(self._fit), np.nan)
        marked = _largest(np.where(scales > 1, scales, np.nan), whole_number(labels, "labels", 0))
        log = responses.is_wide(scales[~np.isnan(scales)])
        scatters.latent_scales(ax, self._against_fit(ax, block), scales, self._kinds(block), names, marked, log)
        layout.title(ax, f"Latent scales of {self._fit.model.endog_names}")
        return figure

    def plot_profile(self, name: str, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """The likelihood-ratio statistic of one coefficient, or of a constant shape on its natural scale.

        `name` is one of the names of `params`, or a shape's. The profile interval of level 1 - `alpha` is shaded.
        """
        figure, ax = plots.one_panel(ax)
        problem, index = self._fit.problem, self._fit.index_of(name)
        fit = self._fit.at_maximum("A likelihood profile", np.eye(problem.size)[[index]])
        if not has_profiles(problem)[index]:
            raise ValueError(
                f"{name} means nothing alone. Use plot_smooth, or get_variance_components(method='profile')."
            )
        fit.assume_model("A likelihood profile")
        profile = Profile(problem, fit.estimate, index)
        interval = np.array(profile.interval(probability(alpha, "alpha")))
        origin, step = profile.origin()
        closed = interval[np.isfinite(interval)]
        anchors = [*closed, origin] if np.isfinite(self._fit.params[index]) or not closed.size else closed
        low, high = np.where(np.isfinite(interval), interval, [min(anchors) - 3 * step, max(anchors) + 3 * step])
        if not high > low:
            raise ValueError(f"{name} is held by a constraint, so it has no profile.")
        values = np.linspace(max(low - 0.15 * (high - low), profile.floor), high + 0.15 * (high - low), 31)
        statistics = profile.curve(values)
        if (
            name not in self._fit.model.exog_names
            and problem.family.index[name] in self._fit.specification.constant_shapes
        ):
            shape = problem.family.parameters[problem.family.index[name]]
            values, interval = shape.natural(values), shape.natural(interval)
            ax.set_xscale("log" if values[0] > 0 and values[-1] > 20 * values[0] else "linear")
        plots.profile(ax, values, statistics, interval, float(special.chdtri(1, alpha)), alpha)
        ax.set_xlabel(name, parse_math=False)
        return figure

    def plot_effect(
        self,
        name: str,
        ax: Axes | None = None,
        *,
        at: Mapping[str, object] | None = None,
        by: str | None = None,
        levels: float | Sequence[float] = (0.9, 0.5),
        alpha: float = 0.05,
    ) -> Figure:
        """The fitted mean, median and central bands of the response as one covariate varies, over the data.

        Other covariates stand at their medians or commonest levels, and var_weights at their median. Random effects
        are averaged over.

        With an exposure, or an offset under the log link, the plot is of rates, and their law is averaged over the
        rows' exposures. An offset is subtracted from a real response. Under any other link it stands at its median.

        Parameters
        ----------
        name : str
            The covariate that varies.
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        at : dict, optional
            Other values at which to hold some covariates. For a factor, only the rows of that level are drawn.
        by : str, optional
            A factor, for each of whose levels the rows and the mean are drawn in one colour, without the bands.
        levels : float or list of float
            The probabilities of the bands.
        alpha : float
            The mean has a pointwise confidence band of level 1 - `alpha`.
        """
        levels = sorted((probability(level, "levels") for level in np.ravel(levels)), reverse=True)
        alpha, block = probability(alpha, "alpha"), self._fit.specification.block()
        curves = {} if by is None else effects_by(self._fit, name, by, at or {}, alpha)
        effect = next(iter(curves.values()), None) or effect_of(self._fit, name, at or {}, levels, alpha)
        size = None if effect.levels is None else layout.size_for_levels(effect.levels)
        figure, ax = plots.one_panel(ax, size=size)
        if by is None:
            censored = {kind: rows for kind, rows in self._kinds(block).items() if kind.startswith("censored")}
            responses.effect(ax, effect, censored, block.weights)
        else:
            responses.effects_by_level(ax, by, curves, block.weights)
        return figure
