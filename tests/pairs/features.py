"""The features: what each adds to the data, to the call, and to the fit afterwards."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import special

import mixreg


def _unchanged(thing):
    return thing


@dataclass(frozen=True)
class Feature:
    name: str
    #: Features that share a word here are values of one option, and so make no pair.
    slot: str = ""
    #: Further words by which `Case.has` and `refusals.toml` can name it.
    kinds: str = ""
    #: What it adds to the formula.
    term: str | None = None
    #: The key "shape" stands for the model's own.
    submodels: dict = field(default_factory=dict)
    keywords: dict = field(default_factory=dict)
    fit_keywords: dict = field(default_factory=dict)
    #: What it adds to each row's true linear predictor.
    shift: Callable = lambda rows: 0.0
    #: And to that of the model's shape.
    shape_shift: Callable = lambda rows: 0.0
    #: The rows as they are seen, once their responses are drawn. Features do this in the order of the table.
    observe: Callable = _unchanged
    #: What the model is given in place of the frame, and what is questioned in place of the fit.
    source: Callable = _unchanged
    afterwards: Callable = _unchanged


def _zeros(rows):
    return rows.assign(y=rows.y.mask(rows.u_mass < special.expit(-1.8 + rows.z), 0.0))


def _zeros_by_group(rows):
    return rows.assign(y=rows.y.mask(rows.u_mass < special.expit(-1.3 + rows.b3), 0.0))


def _ones(rows):
    return rows.assign(y=rows.y.mask(rows.u_mass > 0.88, 1.0))


def _hurdle(rows):
    return _zeros(rows.assign(y=rows.y.replace(0, 1)))


def _quantiles(rows, levels):
    """Of the responses that can be at no point mass."""
    return np.quantile(rows.y[~rows.y.isin([0, 1])], levels, method="lower")


def _truncate(rows):
    """Rows have a lower bound, an upper one, both or neither."""
    lower, upper = _quantiles(rows, [0.12, 0.92])
    rows = rows.assign(lower=np.where(rows.u_window < 0.5, lower, -np.inf))
    rows = rows.assign(upper=np.where(rows.u_window.between(0.3, 0.7), upper, np.inf))
    return rows[rows.y.between(rows.lower, rows.upper)]


def _censor(rows):
    """Half of the rows have a floor and a cap. Both lie inside any bounds of truncation."""
    floor, cap = _quantiles(rows, [0.2, 0.85])
    is_limited = rows.u_limit < 0.5
    side = np.select([is_limited & (rows.y >= cap), is_limited & (rows.y <= floor)], [1, -1], 0)
    return rows.assign(y=rows.y.mask(is_limited, rows.y.clip(floor, cap)), side=side)


def _on_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2, sort=False)


def reloaded(fit, remove_data=False):
    file = io.BytesIO()
    fit.save(file, remove_data=remove_data)
    file.seek(0)
    return mixreg.load(file)


FEATURES = [
    Feature("submodel", slot="shape", submodels={"shape": "~ z"}),
    Feature("shape_offset", slot="shape", submodels={"shape": "~ offset(spread)"}),
    Feature("random_shape", "shape", "grouped", submodels={"shape": "~ (1 | g)"}, shape_shift=lambda rows: rows.b2),
    Feature("zeros", slot="zero", submodels={"zero": "~ z"}, observe=_zeros),
    Feature("random_zeros", "zero", "zeros grouped", submodels={"zero": "~ (1 | g)"}, observe=_zeros_by_group),
    Feature(
        "correlated",
        "groups zero",
        "grouped zeros",
        term="(1 | p | g)",
        submodels={"zero": "~ (1 | p | g)"},
        shift=lambda rows: rows.b0,
        observe=_zeros_by_group,
    ),
    Feature("ones", submodels={"one": "~ 1"}, observe=_ones),
    Feature("hurdle", submodels={"hurdle": "~ z"}, observe=_hurdle),
    Feature("truncation", keywords={"truncation": ("lower", "upper")}, observe=_truncate),
    Feature("censoring", keywords={"censoring": "side"}, observe=_censor),
    Feature("freq_weights", keywords={"freq_weights": "copies"}),
    Feature("var_weights", keywords={"var_weights": "averaged"}),
    Feature("sampling_weights", keywords={"sampling_weights": "stands_for"}),
    Feature("offset", keywords={"offset": "known"}, shift=lambda rows: rows.known),
    Feature("exposure", keywords={"exposure": "years"}, shift=lambda rows: np.log(rows.years)),
    Feature("link"),  # the model's `other_link`
    Feature("balance_total", slot="balance", fit_keywords={"balance": "total"}),
    Feature("balance_glm", slot="balance", fit_keywords={"balance": "glm"}),
    Feature("hc1", slot="cov_type", fit_keywords={"cov_type": "HC1"}),
    Feature("hc3", slot="cov_type", fit_keywords={"cov_type": "HC3"}),
    Feature("cluster", slot="cov_type", fit_keywords={"cov_type": "cluster", "cov_kwds": {"groups": "site"}}),
    Feature("hac", slot="cov_type", fit_keywords={"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}),
    Feature("random_intercept", "groups", "grouped", term="(1 | g)", shift=lambda rows: rows.b0),
    Feature("random_slope", "groups", "grouped", term="(1 + w | g)", shift=lambda rows: rows.b0 + rows.b1 * rows.w),
    Feature("series", "groups", "grouped", term="ar1(t | g)", shift=lambda rows: rows.b4),
    Feature("reml", fit_keywords={"reml": True}),
    Feature("smooth", "curve", term="s(v, k=5)", shift=lambda rows: 0.4 * np.sin(5 * rows.v)),
    Feature("surface", "curve", "smooth", term="s(v, z, k=3)", shift=lambda rows: 0.4 * np.sin(3 * rows.v) * rows.z),
    Feature("monotone", "curve", "smooth", term="s(v, k=5, monotone='increasing')", shift=lambda rows: rows.v**4),
    Feature("unconditional", "curve", "smooth", term="s(v, k=5)", fit_keywords={"unconditional": True}),
    Feature("dask", source=_on_dask),
    Feature("saved", slot="file", afterwards=reloaded),
    Feature("no_rows", slot="file", afterwards=lambda fit: reloaded(fit, remove_data=True)),
]
