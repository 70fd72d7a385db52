"""The plots that a fit offers. Each takes `ax=` and returns the figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ..exceptions import probability, whole_number
from ..fitting.rows import Block
from ..graphics import plots
from ..inference.diagnostics import quantile_residuals
from ..inference.profile import Profile, has_profiles
from ..inference.quantities import Quantity
from ..special.types import Array, Seed
from .residuals import RESIDUAL_SEED, Residuals, at_drawn_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _is_wide(values: Array) -> bool:
    """Whether values are positive and so skewed that only a log axis shows them."""
    return bool(values.min() > 0 and values.max() > 15 * np.median(values))


class Plots(Residuals):
    """Pictures of a fit."""

    def _against_fit(self, ax: Axes, block: Block) -> Array:
        """Label the x axis, and give each row's place on it: its predictor, or its number if all are alike."""
        eta = self._fit.estimate.problem.predictors(block, self._fit.estimate.coefficients)[0]
        ax.set_xlabel("linear predictor" if np.ptp(eta) > 0 else "row number")
        return eta if np.ptp(eta) > 0 else np.arange(block.y.size)

    def plot_diagnostics(self, ax: Sequence[Axes] | None = None, *, labels: int = 3, rng: Seed = 0) -> Figure:
        """Four panels: residuals against the predictor, `plot_qq`, `plot_density`, and Cook's distance by leverage.

        `ax` is four axes. The `labels` most influential rows are named.
        """
        figure, axes = plots.canvas(ax, 2, 2)
        block = at_drawn_effects(self._fit, np.random.default_rng(RESIDUAL_SEED))  # the residuals' own draw
        plots.residual_scatter(axes[0], self._against_fit(axes[0], block), self.resid_quantile)
        axes[0].set_ylabel("quantile residual")
        self.plot_qq(axes[1], rng=rng)
        self.plot_density(axes[2])
        influence = self.get_influence()
        distance = influence.cooks_distance[0]
        marked = np.argsort(-distance)[: whole_number(labels, "labels", 0)]
        plots.labelled_points(axes[3], influence.hat_matrix_diag, distance, self._fit.dataset.selection.labels, marked)
        axes[3].set(xlabel="leverage", ylabel="Cook's distance")
        return figure

    def plot_qq(self, ax: Axes | None = None, *, alpha: float = 0.05, replicates: int = 999, rng: Seed = 0) -> Figure:
        """Quantile residuals against normal quantiles, in a pointwise envelope simulated from the fitted model.

        The simulations are not refitted, so the envelope is a little wide.
        """
        figure, (ax, *_) = plots.canvas(ax)
        rng = np.random.default_rng(rng).spawn(1)[0]
        residuals = quantile_residuals(self._fit.estimate, at_drawn_effects(self._fit, rng).repeated("A Q-Q plot"), rng)
        plots.qq(ax, residuals, probability(alpha, "alpha"), whole_number(replicates, "replicates", 2), rng)
        return figure

    def plot_density(self, ax: Axes | None = None, *, bins: int | None = None) -> Figure:
        """A histogram of the response under its fitted law, averaged over the rows. A wide response is logged.

        Point masses and censored rows are left out of both.
        """
        figure, (ax, *_) = plots.canvas(ax)
        problem, block = self._fit.estimate.problem, at_drawn_effects(self._fit, np.random.default_rng(0))
        sample, name, counts = block.sample(300), self._fit.model.endog_names, problem.family.support == "count"
        exact = block.is_ordinary(problem.family)
        with np.errstate(all="ignore"):
            y = block.y[exact]
            logged = not counts and problem.family.support == "positive" and _is_wide(y)
            forward, back = (np.log10, lambda x: 10**x) if logged else (np.asarray, np.asarray)
            number = int(np.clip(2 * y.size**0.4, 8, 60)) if bins is None else whole_number(bins, "bins")
            low, high = np.quantile(forward(y), [0.001, 0.999])
            edges = np.linspace(low, high, number + 1)
            x, offsets = np.linspace(edges[0], edges[-1], 200), np.zeros(1)
            if counts:
                low, high = np.quantile(y, [0, 0.99], method="higher")
                width = np.ceil((high - low + 1) / number)
                edges = np.arange(low, high + width + 1, width) - 0.5
                x, shares = edges[:-1] + width / 2, (np.arange(min(width, 10)) + 0.5) / min(width, 10)
                offsets = np.floor(shares * width) - (width - 1) / 2  # a bar is the average over its counts
            weights = block.weighted(1.0)
            heights = np.histogram(forward(y), edges, weights=weights[exact])[0] / weights.sum() / np.diff(edges)
            fitted = np.mean([[self._average_density(sample, y) for y in back(x + shift)] for shift in offsets], axis=0)
        plots.density(ax, edges, heights, x, fitted * (back(x) * np.log(10) if logged else 1), counts)
        ax.set_xlabel(f"log10({name})" if logged else name, parse_math=False)
        ax.set_ylabel("probability" if counts else "density")
        return figure

    def _average_density(self, sample: Block, value: float) -> float:
        rows = replace(sample, y=np.full(sample.y.size, value), censoring=None, weights=None)
        density = np.exp(self._fit.estimate.problem.row_loglikes(self._fit.estimate.coefficients, rows))
        lower, upper = (-np.inf, np.inf) if rows.observation is None else rows.observation.window(rows.y.size)
        return float(np.average(density * (lower <= value) * (value <= upper), weights=sample.weights))

    def plot_latent_scale(self, ax: Axes | None = None, *, labels: int = 5) -> Figure:
        """`latent_scale` of each row, with the `labels` largest named: the rows that the fit discounted most."""
        figure, (ax, *_) = plots.canvas(ax)
        scales = np.asarray(self.latent_scale())
        marked = np.argsort(-scales)[: whole_number(labels, "labels", 0)]
        places = self._against_fit(ax, self._fit.block())
        plots.labelled_points(ax, places, scales, self._fit.dataset.selection.labels, marked[scales[marked] > 1])
        ax.axhline(1, color="0.4", linewidth=0.8)
        ax.set(ylabel="latent scale", yscale="log" if _is_wide(scales[~np.isnan(scales)]) else "linear")
        return figure

    def plot_profile(self, name: str, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """The likelihood-ratio statistic of one coefficient, or of a constant shape on its natural scale."""
        figure, (ax, *_) = plots.canvas(ax)
        problem, place = self._fit.problem, self._fit.place(name)
        fit = self._fit.at_maximum("A likelihood profile", np.eye(problem.size)[[place]])
        if not has_profiles(problem)[place]:
            raise ValueError(
                f"{name} means nothing alone. Use plot_smooth, or get_variance_components(method='profile')."
            )
        fit.assume_model("A likelihood profile")
        profile = Profile(problem, fit.estimate, place)
        interval, (origin, step) = np.array(profile.interval(probability(alpha, "alpha"))), profile.origin()
        closed = interval[np.isfinite(interval)]
        anchors = [*closed, origin] if np.isfinite(self._fit.params[place]) or not closed.size else closed
        low, high = np.where(np.isfinite(interval), interval, [min(anchors) - 3 * step, max(anchors) + 3 * step])
        if not high > low:
            raise ValueError(f"{name} is held by a constraint, so it has no profile.")
        values = np.linspace(max(low - 0.15 * (high - low), profile.floor), high + 0.15 * (high - low), 31)
        statistics = profile.curve(values)
        if name not in self._fit.model.exog_names and problem.family.index[name] in problem.constant_shapes:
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
        levels: float | Sequence[float] = (0.9, 0.5),
    ) -> Figure:
        """The fitted mean, median and central bands of the response as one covariate varies, over the data.

        Other covariates stand at their medians or commonest levels, or at the values in `at`, and any offset
        or var_weights at its median. Random effects are averaged over. `levels` are the probabilities of the bands.
        """
        figure, (ax, *_) = plots.canvas(ax)
        dataset, block = self._fit.dataset, self._fit.specification.block()
        frame = dataset.covariates()
        if unknown := [key for key in (name, *(at or {})) if key not in frame.columns]:
            raise ValueError(f"{unknown[0]!r} is not among the model's covariates, {list(frame.columns)}.")
        column, steps = frame[name], dataset.is_factor(name)
        grid = (
            column.drop_duplicates().sort_values().to_numpy() if steps else np.linspace(column.min(), column.max(), 60)
        )
        typical = {key: x.mode().iloc[0] if dataset.is_factor(key) else x.median() for key, x in frame.items()}
        points, view = pd.DataFrame({**typical, **(at or {}), name: grid}), self._fit.view("average")
        offset = None if block.offset is None else np.full(len(grid), np.median(block.offset))
        counts = None if block.var_weights is None else np.full(len(grid), np.median(block.var_weights))
        rows = Block(np.zeros(len(grid)), dataset.designs_at(points), offset, var_weights=counts)
        rows = view.block(
            self._fit.specification.weighting.block(replace(rows, effect_design=dataset.effect_design_at(points)))
        )

        def curve(which: str, q: float | None = None) -> Array:
            return Quantity(view.problem, which, q).at(rows, self._fit.estimate.coefficients)

        spans = {
            f"central {level:.0%}": np.c_[curve("quantile", (1 - level) / 2), curve("quantile", (1 + level) / 2)]
            for level in sorted((probability(level, "levels") for level in np.ravel(levels)), reverse=True)
        }
        totals = self._fit.totals
        mean = (
            f"mean (its total is {totals.ratio:.2f} × the data's)" if totals is not None and totals.is_off else "mean"
        )
        curves = {"median": curve("quantile", 0.5), mean: curve("mean")}
        jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(column))
        plots.points(
            ax, pd.Index(grid).get_indexer(column) + jitter if steps else column.to_numpy(float), block.y, "0.45"
        )
        plots.bands(ax, grid, {key: x for key, x in curves.items() if np.isfinite(x).all()}, spans, steps)
        if self._fit.problem.family.support == "positive" and _is_wide(least := block.y[block.y > 0]):
            ax.set_yscale(*(["log"] if least.size == block.y.size else ["symlog"]))
        ax.set_xlabel(name, parse_math=False)
        ax.set_ylabel(self._fit.model.endog_names, parse_math=False)
        return figure
