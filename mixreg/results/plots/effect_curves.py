"""The numbers of `plot_effect`: the fitted law along one covariate, on a scale that the offset has no part in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...fitting.problems.rows import Block
from ...graphics.responses import EffectCurve
from ...inference.quantities import Quantity, interval, standard_errors
from ...inference.views import View
from ...inputs.formulas.levels import indices_among
from ...inputs.frames.sides import FORMULA_OFFSET, typical_sides
from ...inputs.other_rows.chosen_rows import at_covariates
from ...special.types import Array, Value
from ..fitted import Fit
from ..weighted import weighted_median, weighted_quantiles

_POINTS = 60
_MOST_CURVES = 10
_EXPOSURES = 100  # quantiles of the exposure, which stand for its law
_DRAWS = 300  # at each of them, which puts the probability of a band's end within about 0.003


@dataclass(frozen=True)
class _MeanRate(Quantity):
    """The mean of Y/e over each row's exposures e. Above a hurdle it differs from the mean at e = 1."""

    #: exposures × rows.
    exposures: Value = None

    def __call__(self, predictors: list[Value], count: int) -> Array:
        (eta, *shapes), exposures = predictors, self.exposures
        repeated = (np.tile(x, len(exposures)) if np.ndim(x) else x for x in shapes)
        means = super().__call__([(eta + np.log(exposures)).ravel(), *repeated], exposures.size)
        return np.mean(means.reshape(exposures.shape) / exposures, axis=0)


def _quantiles(view: View, rows: Block, exposures: Array | None, levels: list[float]) -> Array:
    """Quantiles of Y/e for each row, levels × rows. Where e varies they are of seeded draws, as a search is slow."""
    problem, coefficients = view.problem, view.estimate.coefficients
    if exposures is None:
        return np.array([Quantity(problem, "quantile", q).at(rows, coefficients) for q in levels])
    if not np.ptp(exposures, axis=0).any():
        return _quantiles(view, rows.shifted({0: np.log(exposures[0])}), None, levels) / exposures[0]
    predictors, found = problem.predictors(rows, coefficients), []
    for row, own in enumerate(exposures.T):
        eta, *shapes = (x[row] if np.ndim(x) else x for x in predictors)
        drawn = np.repeat(own, _DRAWS)
        with np.errstate(all="ignore"):
            counts = problem.family.law([eta + np.log(drawn), *shapes]).draw(np.random.default_rng(0), drawn.size)
        found.append(np.quantile(counts / drawn, levels, method="inverted_cdf"))
    return np.transpose(found)


def _typical(fit: Fit, column: pd.Series, weights: Array) -> object:
    if fit.dataset.is_factor(column.name):
        codes, labels = fit.dataset.levels(column)
        return labels[np.argmax(np.bincount(codes, weights))]
    return weighted_median(column.to_numpy(float), weights)


def _exposures(block: Block, codes: Array | None, count: int) -> Array:
    """Evenly spaced quantiles of the exposure, for each point of the grid: a level's own, or those of all the rows."""
    assert block.offset is not None
    offset = block.offset
    weights = block.weighted(1.0)
    levels = (np.arange(_EXPOSURES) + 0.5) / _EXPOSURES
    groups = [slice(None)] if codes is None else [codes == k for k in range(count)]
    found = [weighted_quantiles(offset[rows], weights[rows], levels) for rows in groups]
    return np.exp(np.transpose(found)) + np.zeros(count)


def _without_offset(fit: Fit, block: Block) -> tuple[Array, str] | None:
    """The response with its offset taken out, and a name for that; None if it has none, or the link allows no way."""
    name, response, dataset = fit.model.endog_names, fit.problem.family.response, fit.dataset
    if block.offset is None or fit.problem.link is not None or response.link == "logit":
        return None
    if response.link == "identity":
        return block.y - block.offset, f"{name} - offset"
    parts = [dataset.side_columns.get("exposure", "exposure")] if "exposure" in dataset.sides else []
    parts += ["exp(offset)"] if {"offset", FORMULA_OFFSET} & set(dataset.sides) else []
    return block.y / np.exp(block.offset), " / ".join([name, *parts])


def _is_binary(block: Block) -> bool:
    return block.trials is not None and bool(np.all(block.trials == 1))


def _on_mean_scale(name: str, block: Block) -> str:
    """The name of the response in the unit of its mean."""
    return name if block.trials is None or _is_binary(block) else f"{name} / trials"


def _note(fit: Fit, others: Sequence[str], at: Mapping[str, object], medians: Iterable[str]) -> str:
    """What the curves hold fixed, and how else they differ from the data."""
    parts = [f"{key} = {value}" for key, value in at.items() if key in others]
    notes = {
        "other covariates at typical values": any(key not in at for key in others),
        **{f"median {side.removeprefix('The ')}": True for side in medians},
        "averaged over groups": bool(fit.dataset.groupings),
        "before censoring or truncation": fit.dataset.is_partly_seen,
    }
    return "; ".join(parts + [text for text, holds in notes.items() if holds])


def _rows_in(fit: Fit, at: Mapping[str, object]) -> Array:
    """The rows that have the chosen level of each factor. A chosen number leaves out no row."""
    frame = fit.dataset.covariates()
    is_shown = np.ones(len(frame), dtype=bool)
    for name, value in at.items():
        if fit.dataset.is_factor(name):
            codes, labels = fit.dataset.levels(frame[name])
            if (index := indices_among(labels, pd.Index([value], tupleize_cols=False))[0]) >= 0:
                is_shown &= codes == index
    return np.flatnonzero(is_shown)


def effects_by(fit: Fit, name: str, by: str, at: Mapping[str, object], alpha: float) -> dict[str, EffectCurve]:
    """`effect_of` at each level of the factor `by`."""
    frame = fit.dataset.covariates()
    others = [key for key in frame if key != name and key not in at and fit.dataset.is_factor(key)]
    if not isinstance(by, str) or by not in others:
        raise ValueError(f"by must be another factor of the model that at= does not hold: one of {others}, not {by!r}.")
    labels = fit.dataset.levels(frame[by]).labels.tolist()
    if len(labels) > _MOST_CURVES:
        raise ValueError(
            f"{by!r} has {len(labels):,} levels, and {_MOST_CURVES} can be told apart. Draw each with at=."
        )
    return {str(label): effect_of(fit, name, {**at, by: label}, [], alpha, by) for label in labels}


def effect_of(
    fit: Fit, name: str, at: Mapping[str, object], levels: Sequence[float], alpha: float, by: str | None = None
) -> EffectCurve:
    """The law of the response, or of its rate, as the covariate `name` varies. The note leaves out `by`."""
    block = fit.specification.block()
    frame = fit.dataset.covariates()
    view = fit.view("average")
    if unknown := [key for key in (name, *at) if key not in frame.columns]:
        raise ValueError(f"{unknown[0]!r} is not among the model's covariates, {list(frame.columns)}.")
    column = frame[name]
    is_factor = fit.dataset.is_factor(name)
    family = fit.problem.family
    if is_factor:
        x, labels = fit.dataset.levels(column)
        values = labels.to_numpy()
        grid, names = np.arange(values.size), list(map(str, values))
    else:
        x, names = column.to_numpy(float), None
        values = grid = np.linspace(x.min(), x.max(), _POINTS)
    typical = {key: _typical(fit, other, block.weighted(1.0)) for key, other in frame.items()}
    net = _without_offset(fit, block)
    medians = typical_sides(fit.dataset.sides, partial(weighted_median, weights=block.weighted(1.0)))
    if net is not None:  # the plot is of the response less its offset
        del medians["offset"]
    rows = fit.rows_at(at_covariates(fit.dataset, pd.DataFrame({**typical, **at, name: values}), medians), view)
    # An exposure only scales a continuous law. It changes the shape of a count's.
    exposures = _exposures(block, x if is_factor else None, grid.size) if net and not family.is_shift else None

    mean = Quantity(view.problem, "mean") if exposures is None else _MeanRate(view.problem, "mean", exposures=exposures)
    end_levels = [(1 + side * p) / 2 for p in levels for side in (-1, 1)]
    quantiles = _quantiles(view, rows, exposures, [0.5, *end_levels])
    median, *ends = family.response.on_mean_scale(quantiles, *rows.known(family))
    y, response = net or (block.on_mean_scale(family), _on_mean_scale(fit.model.endog_names, block))
    spans = {p: np.c_[low, high] for p, low, high in zip(levels, ends[::2], ends[1::2], strict=True)}
    if _is_binary(block):
        median, spans = None, {}
        del medians["trials"]
    totals, means = fit.totals, mean.at(rows, fit.estimate.coefficients)
    shown = _rows_in(fit, {key: value for key, value in at.items() if key != name})
    errors = standard_errors(view, mean, rows)
    return EffectCurve(
        covariate=name,
        response=response,
        note=_note(fit, [key for key in frame if key not in (name, by) and frame[key].nunique() > 1], at, medians),
        levels=names,
        x=x[shown],
        y=y[shown],
        rows=shown,
        grid=grid,
        spans=spans,
        median=median,
        mean=means,
        mean_label=f"mean (its total is {totals.ratio:.2f} × the data's)" if totals and totals.is_off else "mean",
        interval=interval(mean.scale, means, errors, fit.row_reference(view, mean, rows, errors).critical_value(alpha)),
        confidence=1 - alpha,
        kind=family.response,
    )
