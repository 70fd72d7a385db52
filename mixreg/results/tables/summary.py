"""The tables of a fit's summary."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ...families.masses import PLACES, WithMasses
from ...inference.components import components_of
from ...inference.reference import wald_ratio
from ...tables import Panel, PanelSummary, count, interval_header, number
from ..fitted import Fit
from .intervals import shape_table, wald_intervals
from .smooths import curves_of, smooth_table
from .structure import component_table

_NORMAL_DF = 1e6  # degrees of freedom that are shown as infinite


class Labels(NamedTuple):
    """The user's own words for a summary, where given."""

    response: str | None
    coefficients: Sequence[str] | None
    title: str | None


def _header(fit: Fit, statistics: Mapping[str, str], labels: Labels) -> Panel:
    model, family = fit.model, fit.problem.family.title
    about = {"Dep. Variable:": labels.response or model.endog_names, "Model:": type(model).__name__}
    if "mixing" in model.settings:
        about["Mixing:"] = str(model.settings["mixing"])
    if model.settings.get("power") is not None:
        about["Power (held):"] = f"{model.settings['power']:g}"
    about |= {
        "Link:": type(fit.specification.link).__name__,
        "Method:": fit.method,
        **_integration(fit),
        "Converged:": str(fit.estimate.converged),
        "Iterations:": str(fit.iterations),
        "Covariance Type:": fit.errors.cov_type,
        "Df Model:": count(fit.df_model),
        "Df Residuals:": count(fit.df_resid),
    }
    rows = [[*left, *right] for left, right in zip_longest(about.items(), statistics.items(), fillvalue=("", ""))]
    return Panel(rows, "lrlr", title=labels.title or f"{family[0].upper()}{family[1:]} Regression Results")


def _integration(fit: Fit) -> dict[str, str]:
    effects = fit.problem.effects
    if not effects.priors:
        return {}
    nodes = "quadrature" if effects.fixed_nodes is None else f"{effects.nodes} nodes"
    return {"Integration:": "Laplace" if effects.is_laplace else nodes}


def _smooths(fit: Fit) -> Panel:
    rows = [
        [label, number(edf, 2), number(statistic), count(df), "-" if np.isnan(pvalue) else f"{pvalue:.3f}"]
        for label, edf, statistic, pvalue, df in smooth_table(fit).itertuples()
    ]
    return Panel(rows, "lrrrr", ["smooth", "edf", "chi2", "df", "P>chi2"])


def _random_effects(fit: Fit, alpha: float) -> Panel:
    effects, rows = fit.problem.effects, []
    table = component_table(fit, alpha).itertuples()
    for component, ((grouping, name), estimate, *rest) in zip(components_of(effects), table, strict=True):
        what = f"sd({name})" if len(component.columns) == 1 else name
        levels = effects.levels[effects.priors[component.term].grouping]
        rows.append([f"{grouping}: {what}", str(levels), number(estimate, 4), *map(number, rest)])
    return Panel(rows, "lrrrrr", ["random effect", "levels", "estimate", "std err", *interval_header(alpha)])


def _coefficients(fit: Fit, names: Sequence[str], alpha: float) -> Panel:
    if len(names) != len(fit.params):
        raise ValueError(f"xname must have {len(fit.params)} names, one for each parameter, not {len(names)}.")
    errors, intervals = fit.bse, wald_intervals(fit, alpha)
    ratios = wald_ratio(fit.params, errors)
    reference, rows = fit.reference_of(fit.problem.identity), []
    pvalues, has_df = reference.pvalue(ratios), isinstance(reference.df, np.ndarray)
    in_smooths = {index for curve in curves_of(fit).values() for index in curve.indices}
    at_zero = set() if (net := fit.regularization) is None else set(net.slopes[fit.params[net.slopes] == 0])
    for j, name in enumerate(names[: fit.problem.effect_slice.start]):
        if j in in_smooths or j in at_zero:
            continue
        test = ["-", "-"] if np.isnan(ratios[j]) else [f"{ratios[j]:.3f}", f"{pvalues[j]:.3f}"]
        if has_df:
            df = np.asarray(reference.df)[j]
            test.insert(0, f"{df:.1f}" if df < _NORMAL_DF else "inf")
        rows.append([name, number(fit.params[j], 4), number(errors[j]), *test, *map(number, intervals[j])])
    letter = "t" if fit.errors.use_t else "z"
    header = ["", "coef", "std err", *["df"] * has_df, letter, f"P>|{letter}|", *interval_header(alpha)]
    return Panel(rows, "l" + "r" * (len(header) - 1), header)


def _scale_notes(fit: Fit) -> list[str]:
    """On which scales the coefficients of the shapes and masses are."""
    parameters, notes = fit.problem.family.parameters[1:], []
    if scales := [
        parameter.link_name for parameter in parameters if parameter.link != "identity" and not parameter.is_mass
    ]:
        notes.append(f"The shapes' coefficients are those of {', '.join(scales)}.")
    masses = [parameter.name for parameter in parameters if parameter.is_mass]
    if len(masses) == 2:
        notes.append("The coefficients of zero and one are the log-odds of those values against one between them.")
    elif masses:
        family = fit.problem.family
        if isinstance(family, WithMasses) and family.inflates:
            notes.append("The coefficients of zero are the log-odds of an extra 0 against a draw from the law.")
        else:
            notes.append(f"The coefficients of {masses[0]} are the log-odds that the response is {PLACES[masses[0]]}.")
    if "hurdle" in masses:
        notes.append("The first coefficients describe the count law before its zeros are cut off.")
    elif masses:
        notes.append("The first coefficients describe the mean without the point masses.")
    return notes


def _estimates_alone(panel: Panel) -> Panel:
    """A table without its errors, tests and intervals."""
    header = list(panel.header or ())
    count = header.index("std err" if "std err" in header else "chi2")
    return Panel([row[:count] for row in panel.rows], "l" + "r" * (count - 1), header[:count])


def summarise(fit: Fit, statistics: Mapping[str, str], notes: list[str], labels: Labels, alpha: float) -> PanelSummary:
    """The header, the coefficients, the constant shapes on their natural scale, smooths, random effects and notes."""
    names = list(fit.model.exog_names if labels.coefficients is None else labels.coefficients)
    panels = [_header(fit, statistics, labels), _coefficients(fit, names, alpha)]
    shapes = shape_table(fit, lambda indices: wald_intervals(fit, alpha)[indices])
    if len(shapes):
        rows = [[name, number(row[0], 4), *map(number, row[1:])] for name, *row in shapes.itertuples()]
        panels.append(Panel(rows, "lrrrr", ["", "shape", "std err", *interval_header(alpha)]))
    panels += [panel for panel in (_smooths(fit), _random_effects(fit, alpha)) if panel.rows]
    if fit.regularization is not None:
        panels[1:] = map(_estimates_alone, panels[1:])
    return PanelSummary([panel for panel in panels if panel.rows or len(panels) == 2], notes + _scale_notes(fit))
