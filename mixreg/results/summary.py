"""What goes into a fit's summary."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from ..tables import Panel, PanelSummary, number


def _count(value: float) -> str:
    return f"{value:.0f}" if value == round(value) else f"{value:.2f}"


def _header(results: Any, yname: str | None, title: str | None) -> Panel:
    model, family = results.model, results._problem.family.title
    left = [
        ("Dep. Variable:", yname or model.endog_names),
        ("Model:", type(model).__name__),
        *([("Mixing:", model.mixing)] if hasattr(model, "mixing") else []),
        ("Link:", type(model.link).__name__),
        ("Method:", results.method),
        ("Converged:", str(results.converged)),
        ("Iterations:", str(results.mle_retvals["iterations"])),
        ("Covariance Type:", results.cov_type),
        ("Df Model:", _count(results.df_model)),
        ("Df Residuals:", _count(results.df_resid)),
    ]
    right = [
        ("No. Observations:", _count(results.nobs)),
        ("Log-Likelihood:", f"{results.llf:.3f}"),
        ("AIC:", f"{results.aic:.2f}"),
        ("BIC:", f"{results.bic:.2f}"),
        ("LL-Null:", f"{results.llnull:.3f}"),
        ("LLR:", "-" if np.isnan(results.llr_pvalue) else f"{results.llr:.3f}"),
        ("LLR p-value:", number(results.llr_pvalue, 4)),
        ("Pseudo R-squ. (CS):", f"{round(results.prsquared, 4) + 0.0:.4f}"),
    ]
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Panel(rows, "lrlr", title=title or f"{family[0].upper()}{family[1:]} Regression Results")


def summarise(
    results: Any, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> PanelSummary:
    """The header, the coefficients, the constant shapes on their natural scale, and notes."""
    names = list(results.model.exog_names if xname is None else xname)
    if len(names) != len(results.params):
        raise ValueError(f"xname must have {len(results.params)} names, one for each parameter, not {len(names)}.")
    ends, letter = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], "t" if results.use_t else "z"
    rows = [
        [
            name,
            number(value, 4),
            number(error),
            *("-" if np.isnan(x) else f"{x:.3f}" for x in test),
            *map(number, interval),
        ]
        for name, value, error, *test, interval in zip(
            names,
            results.params,
            results.bse,
            results.tvalues,
            results.pvalues,
            results.conf_int(alpha),
            strict=True,
        )
    ]
    panels = [
        _header(results, yname, title),
        Panel(rows, "lrrrrrr", ["", "coef", "std err", letter, f"P>|{letter}|", *ends]),
    ]
    shapes = results.get_shapes(alpha)
    if len(shapes):
        rows = [[name, number(row[0], 4), *map(number, row[1:])] for name, *row in shapes.itertuples()]
        panels.append(Panel(rows, "lrrrr", ["", "shape", "std err", *ends]))
    parameters = results._problem.family.parameters[1:]
    scales = [p.link_name for p in parameters if p.link == "log"]
    notes = [f"The shapes' coefficients are those of {', '.join(scales)}."] if scales else []
    if masses := [p.name for p in parameters if p.is_mass]:
        notes.append(f"Those of {' and '.join(masses)} are log-odds against a draw from the rest of the model.")
    return PanelSummary(panels, results._notes + notes)
