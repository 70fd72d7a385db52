"""Marginal effects: differences of a prediction between two versions of the same rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, held_warnings, warn
from ...fitting.estimates.slopes import slopes
from ...fitting.problems.rows import Block
from ...inference.quantities import Quantity
from ...inference.reference import Reference, wald_ratio
from ...inference.views import AverageView, View
from ...special.types import Array, Value
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ...tables import Panel, PanelSummary, interval_header, number
from ..checks.tails import check_tail
from ..fitted import Fit
from .changes import Change, Designs
from .variable_changes import Variables

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_WIDER = 2.0
_FOR_NEW_GROUPS = "For the effects over all such groups, pass random='average'."


@dataclass(frozen=True)
class EffectOptions:
    """Which effects to take, and where. `get_margeff` describes the fields."""

    at: str
    method: str
    atexog: Mapping[str | int, object]
    dummy: bool
    count: bool
    by: str

    def __post_init__(self) -> None:
        choices = {
            "at": ["overall", "mean", "median", "zero", "all"],
            "method": list(_METHODS),
            "by": ["column", "variable"],
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}.")
        if self.by == "variable" and (self.at not in ("overall", "all") or self.count):
            raise ValueError(
                "by='variable', which smooths and random slopes need, works on the fit's own rows: at='overall' or "
                "'all', with no count. To hold variables at chosen values, pass them as in at={'age': 40}."
            )
        if (self.dummy or self.count) and self.method.endswith("ex"):
            raise ValueError(
                f"method={self.method!r} needs the log of a covariate, so it cannot go with dummy or count."
            )


class EffectLabels(NamedTuple):
    """What the effects are of, for their tables."""

    names: list[str]
    method: str
    at: str
    quantity: str
    response: str
    notes: tuple[str, ...] = ()


class MarginalEffects(Saved, kind="marginal effects"):
    """Marginal effects, with standard errors by the delta method.

    Attributes
    ----------
    names : list of str
        What each effect is of.
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        In the order of `names`. With ``at="all"`` there is only `margeff`, as rows × effects.
    """

    def __init__(self, effects: Array, covariance: Array | None, reference: Reference, labels: EffectLabels) -> None:
        self.names, self.margeff, self._reference, self._labels = labels.names, effects, reference, labels
        if covariance is not None:
            self.margeff_cov, self.margeff_se = covariance, np.sqrt(np.diag(covariance))
            self.tvalues = wald_ratio(effects, self.margeff_se)
            self.pvalues = reference.pvalue(self.tvalues)

    def _state(self, scope: Scope) -> State:
        covariance = getattr(self, "margeff_cov", None)
        labels = {
            "names": self._labels.names,
            "method": self._labels.method,
            "at": self._labels.at,
            "quantity": self._labels.quantity,
            "response": self._labels.response,
            "notes": self._labels.notes,
        }
        return {"effects": self.margeff, "cov": covariance, "df": self._reference.df, "labels": labels}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        text = state["labels"]
        labels = EffectLabels(
            names=text["names"],
            method=text["method"],
            at=text["at"],
            quantity=text["quantity"],
            response=text["response"],
            notes=text.get("notes", ()),
        )
        return cls(state["effects"], state["cov"], Reference(state["df"]), labels)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals of level 1 - `alpha`."""
        if self._labels.at == "all":
            raise ValueError("at='all' gives each row's effects, in margeff, with no errors. Use at='overall'.")
        return self._reference.interval(self.margeff, self.margeff_se, alpha)

    @property
    def _letter(self) -> str:
        """What heads the statistics: z, as in statsmodels, but for REML."""
        return "t" if isinstance(self._reference.df, np.ndarray) else "z"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each effect, under statsmodels' column names."""
        ends = self.conf_int(alpha)
        test = [self._letter, f"Pr(>|{self._letter}|)"]
        names = [_METHODS[self._labels.method], "Std. Err.", *test, "Conf. Int. Low", "Cont. Int. Hi."]
        return pd.DataFrame(np.c_[self.margeff, self.margeff_se, self.tvalues, self.pvalues, ends], self.names, names)

    def summary(self, alpha: float = 0.05) -> PanelSummary:
        """The effects as a table to print."""
        labels = self._labels
        rows = [
            [name, number(effect, 4), number(error), number(z), f"{p:.3f}", *map(number, ends)]
            for name, effect, error, z, p, *ends in self.summary_frame(alpha).itertuples()
        ]
        letter = self._letter
        header = ["", _METHODS[labels.method], "std err", letter, f"P>|{letter}|", *interval_header(alpha)]
        title = f"Marginal Effects on the {labels.quantity} of {labels.response} (at: {labels.at})"
        return PanelSummary([Panel(rows, "lrrrrrr", header, title)], list(labels.notes))


def marginal_effects(fit: Fit, view: View, quantity: Quantity, options: EffectOptions) -> MarginalEffects:
    """The effect of each column of the designs, or of each variable, on a quantity."""
    quantity.require_smooth()
    block, changes = _changes(fit, view, options)
    if not np.isfinite(quantity.at(block, fit.estimate.coefficients)).all():
        raise ValueError(
            f"The fitted {quantity.which} is not finite, so it has no marginal effects. Take those of a quantile, "
            f"with which='quantile' and q=0.5. {fit.mean_cure}"
        )
    weights = block.trial_weights if quantity.is_of_one_trial else block.weighted(1.0)
    share = weights / weights.sum()
    found = {change.name: _effect(view, quantity, change, options, share) for change in changes}
    if not found:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    if quantity.is_mean:
        fit.check_mean(view)
    check_tail(fit, [quantity], block)
    effects, gradients = (np.array(part) for part in zip(*found.values(), strict=True))
    at = options.at
    if options.by == "variable" and at != "all":
        at = ", ".join([at, *(f"{name} = {value}" for name, value in options.atexog.items())])
    labels = EffectLabels(list(found), options.method, at, quantity.which, fit.model.endog_names, _notes(fit, view))
    if options.at == "all":
        return MarginalEffects(effects.T, None, fit.reference, labels)
    root = view.error_root(gradients)
    is_loose = np.isnan(root).any(axis=1) & bool(fit.estimate.unsettled.size)  # it is where the search stopped
    reference = fit.view_reference(view, gradients, np.linalg.norm(root, axis=1))
    return MarginalEffects(np.where(is_loose, np.nan, effects @ share), root @ root.T, reference, labels)


def _notes(fit: Fit, view: View) -> tuple[str, ...]:
    if view.own.solver is not None:
        return (f"These effects and their errors hold for these groups only. {_FOR_NEW_GROUPS}",)
    if not fit.estimate.problem.shifted:
        return ()
    return (
        "Averaged over the law of the random effects." if isinstance(view, AverageView) else "At random effects of 0.",
    )


def check_own_groups(fit: Fit, own: MarginalEffects, quantity: Quantity, options: EffectOptions) -> None:
    """Warn if effects at the groups' own effects have far smaller errors than they would have for new groups.

    Those of the median group stand in for the latter, which cost an integral for each row. They are put on the scale
    of the groups' own, by the ratio of the quantity's sizes.
    """
    median = fit.view("zero")
    with held_warnings():
        try:
            errors = marginal_effects(fit, median, quantity, options).margeff_se
        except ValueError:
            return
    if quantity.scale.link == "log" and not options.method.startswith("ey"):
        blocks = fit.block(), fit.rows_at(None, median)
        own_size, size = (block.total(quantity.at(block, fit.estimate.coefficients)) for block in blocks)
        errors = errors * own_size / size
    rounding = 1e-5 * np.nanmax(errors, initial=0.0)  # that of a variable which does not move the quantity
    is_narrow = errors > _WIDER * own.margeff_se + rounding
    if narrow := [name for name, is_so in zip(own.names, is_narrow, strict=True) if is_so]:
        warn(
            f"The standard errors of {handful(narrow)} hold for these groups only, and would be over {_WIDER:g} times "
            f"as large for new ones. {_FOR_NEW_GROUPS} To keep these, pass random='fitted'.",
            SpecificationWarning,
        )


def _changes(fit: Fit, view: View, options: EffectOptions) -> tuple[Block, Iterator[Change]]:
    """The rows at which the effects are taken, and each effect's two versions of them."""
    if options.by == "variable":
        variables = Variables(fit, view, options.atexog)
        return variables.rows.block, variables.changes()
    designs = Designs(fit, view)
    block = designs.base(options.at, options.atexog)
    if split := designs.split_variables():
        warn(
            f"Several columns are made from {handful(split)}. These effects move one column and hold the others, "
            'so none of them is the effect of such a variable. Pass by="variable" for that.',
            SpecificationWarning,
        )
    return block, designs.changes(block, options.dummy, options.count)


def _effect(
    view: View, quantity: Quantity, change: Change, options: EffectOptions, share: Array
) -> tuple[Array, Array]:
    """Each row's effect, and the gradient of their average with the weights `share`; it is empty for ``at="all"``.

    Both versions go through the law together, so that the error of any table is smooth between them, and cancels.
    """
    count = share.size
    logged = options.method.startswith("ey")
    factor = 1 / change.step
    if options.method.endswith("ex"):
        factor = factor * (np.nan if change.value is None else change.value)
    pairs = zip(change.before.predictors, change.after.predictors, strict=True)
    predictors = [np.concatenate(pair) if np.ndim(pair[0]) else pair[0] for pair in pairs]
    quantity = replace(quantity, bound=_twice(quantity.bound))
    with np.errstate(all="ignore"):
        values = quantity(predictors, 2 * count).reshape(2, count)
        before, after = np.log(np.abs(values)) if logged else values
        effects = (after - before) * factor
        if options.at == "all":
            return effects, np.empty(0)
        weights = share * factor / (values if logged else 1.0)
        found = slopes(view.estimate, quantity, predictors, 2 * count)
        weighted = {j: slope.reshape(2, count) * weights for j, slope in found.items()}
        start = change.before.gradient({j: x[0] for j, x in weighted.items()})
        return effects, change.after.gradient({j: x[1] for j, x in weighted.items()}) - start


def _twice(bound: Value) -> Value:
    """A quantity's threshold, for its rows written out twice."""
    if isinstance(bound, tuple):
        return tuple(map(_twice, bound))
    return np.tile(bound, 2) if np.ndim(bound) else bound
