"""The tables that people report: ratios, adjusted means and marginal effects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...inference.reference import wald_ratio
from ...inputs.datasets.checks import check_sides
from ...inputs.datasets.links import gives_ratios
from ...inputs.designs.groupings import Random, choices_of
from ..fitted import Fit, FromFit
from ..predictions.questions import FITTED, UPPER, Question, Threshold, Unstated, one_number
from .marginal_means import MarginalMeans, marginal_means
from .margins import EffectOptions, MarginalEffects, check_own_groups, marginal_effects
from .reference_grid import ReferenceGrid


def _listed(names: str | Sequence[str] | None) -> list[str]:
    if names is None:
        return []
    if isinstance(names, list | tuple):
        return list(names)
    return [names]  # type: ignore[list-item]


def _by_key(fit: Fit, choices: list[str]) -> dict[str, str]:
    return {grouping.key: choice for grouping, choice in zip(fit.dataset.groupings, choices, strict=True)}


class Reports(FromFit):
    """What a fit says of its covariates."""

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp of the mean's coefficients: relativities or rate ratios under a log link, and odds ratios under a logit.

        The intercept's is the base value. A smooth has no one ratio, and is left out. Beside a point mass or a hurdle
        these are ratios for the rest of the law; for the overall mean, use `marginal_means` with ``which="mean"``.
        Under separation a ratio is 0 or infinite, or NaN if the data do not say which.

        Returns
        -------
        DataFrame
            `ratio`, the `lower` and `upper` ends of its Wald interval of level 1 - `alpha`, and the `pvalue` of its
            being 1.
        """
        fit = self._fit
        link, columns = fit.specification.link, fit.dataset.columns[0]
        if not gives_ratios(link):
            raise ValueError(
                f"Coefficients are logs of ratios only under a log or logit link, but this model's is "
                f"{type(link).__name__}. Use params for the coefficients, or get_margeff or marginal_means."
            )
        of_smooths = {name for smooth in columns.smooths for name in smooth.names}
        indices = [j for j, name in enumerate(columns.names) if name not in of_smooths]
        values, errors = fit.estimate.settled_coefficients()[indices], fit.bse[indices]
        reference = fit.reference_of(fit.problem.identity[indices])
        with np.errstate(over="ignore"):
            found = np.exp(np.c_[values, reference.interval(values, errors, alpha)])
        table = pd.DataFrame(found, [columns.names[j] for j in indices], ["ratio", "lower", "upper"])
        return table.assign(pvalue=reference.pvalue(wald_ratio(values, errors)))

    def marginal_means(
        self,
        factor: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        which: str = "linear",
        *,
        q: float | None = None,
        u: float | tuple[float, float | None] | None = None,
        side: str = UPPER,
        offset: float | None = None,
        exposure: float | None = None,
        trials: int | None = None,
        var_weights: float | None = None,
        random: Random = "zero",
    ) -> MarginalMeans:
        """Adjusted means of a factor's levels, as in R's emmeans.

        Other factors' levels count equally, and numbers are at their means. A number with two values is a factor.

        Parameters
        ----------
        factor, by : str or list of str
            The variables whose levels are compared, and those within whose levels that is done.
        at : dict, optional
            For any variable, a value or a list of them, in place of its levels or its mean.
        which, q, u, side
            As in `predict`. Every predictor is averaged on its link scale, and the quantity is taken there, as by
            emmeans's type="response". ``get_prediction(average=True)`` averages on the response's scale. "linear"
            leaves out any point mass or hurdle, and "mean" takes it in.
        offset, exposure, trials, var_weights : float, optional
            By default the first three are at their means, and the last is 1. ``exposure=1`` gives rates.
        random : {"zero", "average"} or dict
            For the median group, or averaged over the law of the random effects.

        Returns
        -------
        MarginalMeans
            It has `summary()`, `summary_frame()` and `pairwise()`.
        """
        fit, sides = self._fit, {"offset": offset, "exposure": exposure, "trials": trials, "var_weights": var_weights}
        given = {name: value for name, value in sides.items() if value is not None}
        if isinstance(random, Mapping):  # the groupings that it leaves out are at 0
            random = _by_key(fit, choices_of(fit.dataset.groupings, random, "zero"))
        if not set(random.values() if isinstance(random, Mapping) else [str(random)]) <= {"zero", "average"}:
            raise ValueError(f"Marginal means belong to no group, so random is 'zero' or 'average', not {random!r}.")
        if at is not None and not isinstance(at, Mapping):
            raise TypeError(f"at must be a dict such as {{'age': 40}}, not {at!r}.")
        for name, value in given.items():
            if isinstance(value, str) or np.ndim(value) or (name != "offset" and not value > 0):
                raise ValueError(f"{name} must be one number here{'' if name == 'offset' else ', above 0'}.")
        check_sides({name: np.array([value], float) for name, value in given.items()}, pd.RangeIndex(1))
        weights = fit.specification.block("marginal_means").trial_weights
        grid = ReferenceGrid.read(fit.dataset, _listed(by) + _listed(factor), at or {}, weights)
        return marginal_means(fit, grid, len(_listed(by)), Question.asked(which, q, u, side), random, given)

    def get_margeff(
        self,
        at: str | Mapping[str, object] = "overall",
        method: str = "dydx",
        atexog: Mapping[str | int, object] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        by: str = "column",
        which: str = "mean",
        q: float | None = None,
        u: Threshold | None = None,
        side: str = UPPER,
        random: Random = FITTED,
    ) -> MarginalEffects:
        """Marginal effects on the mean, or on anything else that `predict` gives, through every submodel.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"} or dict
            The average of the rows' effects, the effect at one typical row, or each row's effect. A dict is
            "overall" with that `atexog`.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope, the elasticity, or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns of the design, by name or position. By variable, they are values of the
            data's columns, such as ``{"age": 40, "sex": "female"}``, and every term that uses them follows.
        dummy, count : bool
            Take the change from the reference level for 0/1 columns, and a change of 1 for other whole numbers.
        by : {"column", "variable"}
            "column" moves one column of the design at a time, as statsmodels does. "variable" moves a column of
            the data, and so every term made from it: use it with powers, splines and interactions. It works on
            the fit's own rows, so `at` is "overall" or "all", with no `count`. No one column holds the
            effect of a smooth or a random slope, so a model with either always goes by variable.
        which, q, u, side, random
            As in `predict`. One typical row has no group, so its own effect is 0. The errors at the groups' own
            effects hold for those groups only. Unless `random` is stated, it warns where that matters much.

        Returns
        -------
        MarginalEffects
            It has `margeff`, `margeff_se`, `conf_int()`, `summary()` and `summary_frame()`.
        """
        fit, held = self._fit, dict(atexog or {})
        if isinstance(at, Mapping):
            held.update(at.items())
            at = "overall"
        if fit.dataset.indirect_variables and by == "column":
            by = "variable"
        choices = choices_of(fit.dataset.groupings, random)
        view = fit.view(
            _by_key(fit, ["zero" if x == "fitted" and at not in ("overall", "all") else x for x in choices])
        )
        options = EffectOptions(at, method, held, dummy, count, by)
        per_row = fit.specification.rows().per_row if at in ("overall", "all") else one_number
        quantity = Question.asked(which, q, u, side).quantity(view.problem, per_row)
        found = marginal_effects(fit, view, quantity, options)
        if isinstance(random, Unstated) and at == "overall" and view.own.solver is not None:
            check_own_groups(fit, found, quantity, options)
        return found
