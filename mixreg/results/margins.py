"""Marginal effects: differences of a prediction between two versions of the same rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..exceptions import handful, warn
from ..fitting.rows import Block
from ..inference.quantities import Quantity, error_root, gradient, steps
from ..inputs.dataset import Dataset
from ..special.types import Array, Value
from ..storage.formats import State
from ..storage.pickling import Saved, Scope
from ..tables import Panel, PanelSummary, interval_header, number
from .fitted import Fit, Reference

_JUMP = 0.01
_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class _Change(NamedTuple):
    name: str
    before: Block
    after: Block
    #: How far the covariate moved, and where it stood; the latter is None for a step between whole numbers.
    step: Value
    value: Array | None


class _Designs:
    """A model's designs as named columns. Columns of one name in several designs move together."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.columns = fit, fit.dataset.columns
        self.block = fit.specification.block()
        self.places: dict[str, list[tuple[int, int]]] = {}
        for j, design in enumerate(fit.dataset.designs):  # which lack the log of any var_weights
            for i, values in enumerate(() if design is None else np.asarray(design)):
                if np.ptp(values) > 0:
                    name = self.columns[j].names[i]
                    if name in self.places and not np.array_equal(self.read(self.block, name), values):
                        name = fit.specification.predictor_names[j][i]
                    self.places.setdefault(name, []).append((j, i))

    def read(self, block: Block, name: str) -> Array:
        j, i = self.places[name][0]
        return np.asarray(block.designs[j])[i]

    def written(self, block: Block, values: Mapping[str, Value]) -> Block:
        designs = [None if design is None else np.array(design) for design in block.designs]
        for name, value in values.items():
            for j, i in self.places[name]:
                np.asarray(designs[j])[i] = value
        return replace(block, designs=tuple(designs))

    def base(self, at: str, atexog: Mapping[str | int, float]) -> Block:
        """The rows at which to take effects."""
        block, held = self.block, {}
        if at not in ("overall", "all"):
            weights = block.weighted(1.0)
            typical = {name: _typical(self.read(block, name), weights, at) for name in self.places}
            offset = None if block.offset is None else np.array([_typical(block.offset, weights, at)])
            block = replace(self.written(block.take(slice(1)), typical), offset=offset, weights=None, sampling=None)
            if self.fit.specification.weighting.has_log_count:  # the effect on a single value
                for design in block.designs[1:]:
                    np.asarray(design)[-1] = 0.0
        for key, value in atexog.items():
            name = key if isinstance(key, str) else dict(enumerate(self.columns[0].names)).get(key)
            if name not in self.places:
                raise ValueError(f"atexog has the key {key!r}, but the columns that vary are {list(self.places)}.")
            held[name] = value
        return self.written(block, held) if held else block

    def _siblings(self, name: str) -> list[str]:
        """The indicators of the other levels of the same factor."""
        j, i = self.places[name][0]
        term = next(places for places in self.columns[j].terms.values() if i in places)
        exclusive = np.asarray(self.block.designs[j])[term].sum(axis=0).max() <= 1
        return [other for other, places in self.places.items() if exclusive and any((j, k) in places for k in term)]

    def split_variables(self) -> list[str]:
        """The variables that enter several columns, other than as the indicators of one factor."""
        names = {place: name for name, places in self.places.items() for place in places}
        uses: dict[str, set[frozenset[str]]] = {}  # the sets of columns that each variable makes
        for j, columns in enumerate(self.columns):
            if (recipe := columns.recipe) is None:
                continue
            for term, codes in recipe.engine.terms(recipe.formula).items():
                made = [names[j, i] for i in columns.terms.get(term, []) if (j, i) in names]
                is_factor = len(codes) == 1 and codes[0] in recipe.levels
                groups = {frozenset(made)} if is_factor and made else {frozenset([name]) for name in made}
                for variable in (name for code in codes for name in recipe.expressions[code].columns):
                    uses.setdefault(variable, set()).update(groups)
        return [variable for variable, groups in uses.items() if len(groups) > 1]

    def changes(self, block: Block, dummy: bool, count: bool) -> Iterator[_Change]:
        sizes, estimate = steps(self.fit.estimate), self.fit.estimate
        for name, places in self.places.items():
            seen, values = self.read(self.block, name), self.read(block, name)
            binary = np.isin(seen, (0, 1)).all()
            if dummy and binary:
                reference = self.written(block, dict.fromkeys(self._siblings(name), 0.0) | {name: 0.0})
                yield _Change(name, reference, self.written(reference, {name: 1.0}), 1.0, None)
                continue
            whole = count and not binary and np.all(seen == np.round(seen))
            pull = max(abs(estimate.coefficients[estimate.problem.slices[j]][i]) / sizes[j] for j, i in places)
            step = 1.0 if whole else 1 / max(pull, 1 / seen.std())
            before, after = (self.written(block, {name: values + move}) for move in (-step, step))
            yield _Change(
                name, before, after, self.read(after, name) - self.read(before, name), None if whole else values
            )


def _typical(values: Array, weights: Array, at: str) -> float:
    if at == "median":  # the average of the lower and the upper one
        lower, upper = (np.quantile(side * values, 0.5, weights=weights, method="inverted_cdf") for side in (1, -1))
        return float(lower - upper) / 2
    return float(np.average(values, weights=weights)) if at == "mean" else 0.0


def _variable_changes(dataset: Dataset) -> Iterator[_Change]:
    frame, rebuilt = dataset.covariates(), dataset.block_with
    for name, column in frame.items():
        if dataset.is_factor(name):
            first, *others = column.drop_duplicates().sort_values()
            for level in others:
                yield _Change(f"{name}[{level} - {first}]", rebuilt(name, first), rebuilt(name, level), 1.0, None)
        else:
            yield _small_change(dataset, name, column.to_numpy(dtype=float))


def _small_change(dataset: Dataset, name: str, values: Array) -> _Change:
    """A numeric variable, moved a little each way; but not across a step, such as the edge of a bin."""
    # Small beside each value too, for the sake of logs; and inside the range, which splines cannot leave.
    step = 1e-5 * np.minimum(values.std(), np.abs(values) if values.min() > 0 else np.inf)
    low, high = np.maximum(values - step, values.min()), np.minimum(values + step, values.max())
    before, after = dataset.block_with(name, low), dataset.block_with(name, high)
    down, up = _jumps(dataset, before), _jumps(dataset, after)
    if down.any() or up.any():
        low, high = np.where(down, values, low), np.where(up, values, high)
        # A row with no room on either side takes the slope just beside it.
        beside = np.where(values + 2 * step <= values.max(), values + step, values - 2 * step)
        low, high = np.where(high > low, low, beside), np.where(high > low, high, beside + step)
        before, after = dataset.block_with(name, low), dataset.block_with(name, high)
    if down.any() or up.any() or any(recipe.bins(name) for recipe in dataset.recipes):
        warn(
            f"{name!r} enters through bins or a threshold. Its effect is the slope between those steps, and leaves "
            "the steps out. For their effects, make the bins a column of the data, or use by='column' with dummy=True.",
            SpecificationWarning,
        )
    return _Change(name, before, after, high - low, values)


def _jumps(dataset: Dataset, moved: Block) -> Array:
    """The rows on which a tiny move has changed some column of a design by a good share of its range."""
    rows = np.zeros(dataset.y.size, dtype=bool)
    for design, other in zip(dataset.designs, moved.designs, strict=True):
        if design is not None and other is not None:
            design = np.asarray(design)
            change = np.abs(np.asarray(other) - design)
            rows |= (~(change <= _JUMP * np.ptp(design, axis=1, keepdims=True) + 1e-12 * np.abs(design))).any(axis=0)
    return rows


@dataclass(frozen=True)
class EffectOptions:
    """Which effects to take, and where. `get_margeff` describes the fields."""

    at: str
    method: str
    atexog: Mapping[str | int, float]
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
        if self.by == "variable" and (self.at not in ("overall", "all") or self.atexog or self.count):
            raise ValueError(
                "by='variable' works on the fit's own rows: at='overall' or 'all', with no atexog or count."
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


class MarginalEffects(Saved, kind="marginal effects"):
    """Marginal effects, with standard errors by the delta method.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        In the order of `names`. With ``at="all"`` there is only `margeff`, as rows × effects.
    """

    def __init__(self, effects: Array, covariance: Array | None, reference: Reference, labels: EffectLabels) -> None:
        self.names, self.margeff, self._reference, self._labels = labels.names, effects, reference, labels
        if covariance is not None:
            self.margeff_cov, self.margeff_se = covariance, np.sqrt(np.diag(covariance))
            self.tvalues = effects / np.where(self.margeff_se > 0, self.margeff_se, np.nan)
            self.pvalues = reference.pvalue(self.tvalues)

    def _state(self, scope: Scope) -> State:
        covariance = getattr(self, "margeff_cov", None)
        return {"effects": self.margeff, "cov": covariance, "df": self._reference.df, "labels": self._labels._asdict()}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(state["effects"], state["cov"], Reference(state["df"]), EffectLabels(**state["labels"]))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals of level 1 - `alpha`."""
        if self._labels.at == "all":
            raise ValueError("at='all' gives each row's effects, in margeff, with no errors. Use at='overall'.")
        half = self._reference.critical_value(alpha) * self.margeff_se
        return np.c_[self.margeff - half, self.margeff + half]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each effect, under statsmodels' column names."""
        ends = self.conf_int(alpha)
        names = [_METHODS[self._labels.method], "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        return pd.DataFrame(np.c_[self.margeff, self.margeff_se, self.tvalues, self.pvalues, ends], self.names, names)

    def summary(self, alpha: float = 0.05) -> PanelSummary:
        """The effects as a table to print."""
        labels = self._labels
        rows = [
            [name, number(effect, 4), number(error), number(z), f"{p:.3f}", *map(number, ends)]
            for name, effect, error, z, p, *ends in self.summary_frame(alpha).itertuples()
        ]
        header = ["", _METHODS[labels.method], "std err", "z", "P>|z|", *interval_header(alpha)]
        title = f"Marginal Effects on the {labels.quantity} of {labels.response} (at: {labels.at})"
        return PanelSummary([Panel(rows, "lrrrrrr", header, title)], [])


def marginal_effects(fit: Fit, quantity: Quantity, options: EffectOptions) -> MarginalEffects:
    """The effect of each column of the designs, or of each variable, on a quantity."""
    quantity.require_smooth()
    designs = _Designs(fit)
    block = designs.base(options.at, options.atexog)
    if not np.isfinite(quantity.at(block, fit.estimate.coefficients)).all():
        raise ValueError(
            f"The fitted {quantity.which} is not finite, so it has no marginal effects. Take those of a quantile, "
            f"with which='quantile' and q=0.5. {fit.mean_cure}"
        )
    if options.by == "variable":
        changes = _variable_changes(fit.dataset)
        ready = fit.specification.weighting.block
        changes = (one._replace(before=ready(one.before), after=ready(one.after)) for one in changes)
    else:
        changes = designs.changes(block, options.dummy, options.count)
        if split := designs.split_variables():
            warn(
                f"Several columns are made from {handful(split)}. These effects move one column and hold the others, "
                'so none of them is the effect of such a variable. Pass by="variable" for that.',
                SpecificationWarning,
            )
    share = block.weighted(1.0) / block.weighted(1.0).sum()
    found = {change.name: _effect(fit, quantity, change, options.method, share) for change in changes}
    if not found:
        raise ValueError("The model has no covariates, so it has no marginal effects.")
    if quantity.is_mean:
        fit.check_mean()
    effects, gradients = (np.array(part) for part in zip(*found.values(), strict=True))
    labels = EffectLabels(list(found), options.method, options.at, quantity.which, fit.model.endog_names)
    if options.at == "all":
        return MarginalEffects(effects.T, None, fit.reference, labels)
    root = error_root(fit.estimate, fit.errors.root, gradients)
    return MarginalEffects(effects @ share, root @ root.T, fit.reference, labels)


def _effect(fit: Fit, quantity: Quantity, change: _Change, method: str, share: Array) -> tuple[Array, Array]:
    """Each row's effect, and the gradient of their average with the weights `share`."""
    estimate, logged = fit.estimate, method.startswith("ey")
    factor = np.ones(share.size) / change.step
    if method.endswith("ex"):
        factor *= np.nan if change.value is None else change.value
    effects, slopes = np.zeros(share.size), np.zeros(estimate.problem.size)
    for sign, rows in ((-1, change.before), (1, change.after)):
        with np.errstate(all="ignore"):
            values = quantity.at(rows, estimate.coefficients)
            effects += sign * (np.log(np.abs(values)) if logged else values)
            slopes += sign * share * factor / (values if logged else 1) @ gradient(estimate, quantity, rows)
    return effects * factor, slopes
