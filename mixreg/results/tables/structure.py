"""What a fit says of its random effects and smooths."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...exceptions import handful, probability
from ...graphics import layout, plots
from ...inference.components import Component, components_of, profile_interval
from ...inputs.designs.groupings import terms_of
from ...progress_line import counted
from ...special.types import Array
from ..fitted import Fit, FromFit
from .smooths import smooth_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _plays_part(fit: Fit) -> Array:
    """Which columns of the random effects move a row. Those of a shape that lies at a limit do not."""
    return np.isin(fit.problem.effects.column_predictors, fit.estimate.problem.shifted)


def _component_row(fit: Fit, component: Component, alpha: float, method: str) -> list[float]:
    """A component's estimate, its standard error, and the ends of its interval."""
    problem, span = fit.problem, fit.problem.effect_slice
    if not _plays_part(fit)[problem.effects.term_columns[component.term]][list(component.columns or (0,))].all():
        return [np.nan] * 4
    value, gradient = component.value_and_gradient(problem.effects, fit.estimate.coefficients[span])
    of_term = np.eye(problem.size)[span][problem.effects.term_parameters[component.term]]
    if problem.is_held(of_term if component.columns else of_term[1:]).all():
        return [value, 0 * value, value, value]  # an undefined value has no error either
    root = fit.view("zero").error_root(np.pad(gradient, (span.start, 0))[None])
    error = float(np.linalg.norm(root)) if np.isfinite(gradient).all() else np.nan
    if method == "wald":
        critical = fit.reference_of(of_term[:1]).critical_value(alpha)
        return [value, error, *component.wald_interval(value, np.ravel(critical)[0] * error)]
    plain = fit.at_maximum("A profile interval")
    return [value, error, *profile_interval(component, plain.problem, plain.estimate, alpha)]


def _component_label(fit: Fit, component: Component) -> tuple[str, str]:
    """Its grouping's name and its own."""
    groupings = fit.dataset.groupings
    term = terms_of(groupings)[component.term]
    names = [term.names[column] for column in component.columns] or [groupings[term.grouping].serial_name("rho")]
    return groupings[term.grouping].name, names[0] if len(names) == 1 else f"corr({', '.join(names)})"


def component_table(fit: Fit, alpha: float, method: str = "wald", progress: bool | None = None) -> pd.DataFrame:
    """The standard deviations and correlations of the random effects."""
    if method not in ("wald", "profile"):
        raise ValueError(f"method must be 'wald' or 'profile', not {method!r}.")
    components = components_of(fit.problem.effects)
    each = (_component_row(fit, component, alpha, method) for component in components)
    rows = counted(each, len(components), "profile", progress if method == "profile" else False)
    labels = [_component_label(fit, component) for component in components]
    index = pd.MultiIndex.from_tuples(labels, names=["grouping", "name"])
    return pd.DataFrame(rows, index, ["estimate", "std_err", "lower", "upper"], float)


def _by_grouping(fit: Fit, vector: Array) -> Iterator[tuple[str, pd.DataFrame]]:
    for number, grouping in enumerate(fit.dataset.groupings):
        effects = fit.effects.effects
        values = np.where(_plays_part(fit)[effects.grouping_columns[number]], effects.by_level(vector, number), np.nan)
        yield grouping.key, pd.DataFrame(values, grouping.levels, grouping.names)


def one_of(name: str | None, choices: list[str], what: str) -> str:
    """`name`, which can be left out if there is only one choice."""
    if not choices:
        raise ValueError(f"The model has no {what}.")
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in choices:
        raise ValueError(f"Name one of the model's {what}s, {handful(choices, 10)}, not {name!r}.")
    return str(name)


class Structure(FromFit):
    """Variance components, each group's effects, and smooth terms."""

    @property
    def variance_components(self) -> pd.DataFrame:
        """The standard deviations and correlations of the random effects, with errors and 95% Wald intervals.

        The index is (grouping, name). A name is a column such as "Intercept", or "corr(Intercept, x)". A
        series has "ar1(time)", its standard deviation, and "rho(time)". In a submodel a name begins with the
        parameter's, as "zero_Intercept" does, and is NaN if that lies at a limit.
        """
        return self.get_variance_components()

    def get_variance_components(
        self, alpha: float = 0.05, method: str = "wald", *, progress: bool | None = None
    ) -> pd.DataFrame:
        """`variance_components`, with intervals of level 1 - `alpha`.

        Parameters
        ----------
        method : {"wald", "profile"}
            "wald" is symmetric in the log of a standard deviation, or in Fisher's z, and has no far end for an estimate
            on its boundary. "profile" inverts the likelihood-ratio test, which is better with few groups.
        progress : bool, optional
            As in `lr_test`.

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `lower` and `upper`. It is empty if the model has no random effects.
        """
        return component_table(self._fit, probability(alpha, "alpha"), method, progress)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping, the most likely effects of its levels: a frame of levels × columns."""
        fit = self._fit
        return dict(_by_grouping(fit, fit.effects.values))

    @property
    def random_effects_se(self) -> dict[str, pd.DataFrame]:
        """The standard errors of `random_effects`, which allow for the error in `params` too."""
        fit = self._fit
        has_errors = fit.estimate.converged or not fit.estimate.unsettled.size
        return dict(_by_grouping(fit, fit.effects.standard_errors(fit.errors.root) * (1 if has_errors else np.nan)))

    @property
    def smooths(self) -> pd.DataFrame:
        """For each smooth, its degrees of freedom `edf`, and the `statistic` and `pvalue` of its being flat."""
        return smooth_table(self._fit).drop(columns="df")

    def plot_random_effects(
        self, name: str | None = None, ax: Axes | list[Axes] | None = None, *, alpha: float = 0.05
    ) -> Figure:
        """The effects of a grouping's levels in order, with intervals of level 1 - `alpha`: a panel for each column."""
        name = one_of(name, [grouping.key for grouping in self._fit.dataset.groupings], "grouping")
        effects = self.random_effects[name].dropna(axis=1)
        errors = self.random_effects_se[name]
        if effects.empty:
            raise ValueError(f"The effects of {name!r} play no part in this fit, since their shape lies at a limit.")
        across = min(effects.shape[1], 3)
        down = math.ceil(effects.shape[1] / across)
        height = 4.2 if len(effects) > 60 else max(4.2, 0.17 * len(effects))  # of many levels, only some are named
        inches = min(3.2 + 3.2 * across, 11), height * down
        figure, axes = plots.canvas(ax, down, across, effects.shape[1], inches)
        labels = [":".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in effects.index]
        for one, column in zip(axes, effects.columns, strict=False):
            half = self._fit.reference.critical_value(alpha) * errors[column].to_numpy()
            plots.caterpillar(one, labels, effects[column].to_numpy(), half)
            one.set_xlabel(f"{column}, with {layout.percent(1 - alpha)} intervals", parse_math=False)
            named = len(one.get_yticks())
            one.set_ylabel(
                name if named == len(labels) else f"{name} ({named} of {len(labels)} named)", parse_math=False
            )
        return figure
