"""The state of each object that a release pickled as its attributes, in the present format and less its kind."""

import pandas as pd

from ..formats import State
from ..migrations.stand_ins import StandIn, old_name
from ..migrations.steps import rows_from_format_3
from ..pickling import Scope, state_of

_FAMILIES = {
    "GeGa": ("Ge-Ga", ()),
    "PIGFamily": ("PIG", ()),
    "MixedPoisson": ("mixed Poisson", ()),
    "NEF": ("NEF", ("has_location", "spread")),
    "SkewTFamily": ("skew-t", ("spread",)),
    "Classical": ("classical", ("name",)),
}
MIXINGS = {
    "InverseGamma": "invgamma",
    "InverseGaussian": "invgauss",
    "ReciprocalInverseGaussian": "recipinvgauss",
    "GammaMixing": "gamma",
    "GeneralizedInverseGaussian": "gig",
}
_WHOLE = Scope(portable=False)


def _kept(old: StandIn, *names: str) -> State:
    """The attributes whose names are still the keys of the state."""
    return {name: old[name] for name in names}


# Distributions


def distribution(old: StandIn) -> State:
    return _kept(old, "name", "badvalue") | {"random_state": old["_random_state"]}


def fitted_distribution(old: StandIn) -> State:
    family, averaged = old["family"], None
    limits = [limit["key"] for limit in family["reached"]]
    if old_name(family) == "OverEffects":
        averaged = {"link": None if family["link"] is None else family["link"]["link"], "predictors": [0]}
        family = family["base"]
    return {"family": _family(family), "limits": limits, "averaged": averaged} | distribution(old)


def _family(old: StandIn) -> State:
    masses = None
    if old_name(old) == "WithMasses":
        masses = old["masses"], old["filler"]
        old = old["base"]
    kind, fields = _FAMILIES[str(old_name(old))]
    mixing = old.get("mixing")
    if mixing is not None:
        name = old_name(mixing)
        mixing = mixing.name if name is None else MIXINGS[name]  # a user's own law comes as itself
    return {"kind": kind, "fields": _kept(old, *fields), "mixing": mixing, "masses": masses}


# What a fit returned in format 1. `_fit` was the results object, which has come through `restore`.


def marginal_effects(old: StandIn) -> State:
    results = old["_fit"]
    labels = {
        "names": old["names"],
        "method": old["_method"],
        "at": old["_at"],
        "quantity": old["_quantity"]["which"],
        "response": results.model.endog_names,
    }
    return {
        "effects": old["margeff"],
        "cov": old.get("margeff_cov"),
        "df": getattr(results, "df_resid_inference", results.df_resid) if results.use_t else None,
        "labels": labels,
    }


def predictions(old: StandIn) -> State:
    labels, block = _kept(old["_rows"], "complete", "index"), _kept(old["_rows"]["block"], "y", "designs", "offset")
    return {
        "fit": state_of(old["_fit"], _WHOLE),
        "rows": rows_from_format_3(labels, block),
        "quantity": _kept(old["_quantity"], "which", "level", "bound") | {"side": "upper"},
        "random": "fitted",
    }


def influence(old: StandIn) -> State:
    return {"fit": state_of(old["_fit"], _WHOLE)}


# Bayesian objects


def posterior(old: StandIn) -> State:
    return {
        "arguments": {name: old[f"_{name}"] for name in ("states", "names", "title", "markov")},
        "findings": _kept(old, "mean", "std", "converged") | {"notes": old["_notes"]},
    }


def skew_t_posterior(old: StandIn) -> State:
    setup = old["_setup"]
    penalised = [
        ("spline", _kept(term, "name", "low", "range", "knots", "coefficients") | {"is_cyclic": False})
        if old_name(term) == "Spline"
        else ("random intercepts", _kept(term, "name", "levels"))
        for term in setup["terms"]
    ]
    return posterior(old) | {
        "model": state_of(setup["model"], _WHOLE),
        "terms": _kept(setup, "names", "lines", "columns") | {"penalised": penalised},
        "effects": old["_effects"],
        "reports": {"elbo": old.get("elbo"), "diagnostics": old.get("diagnostics") or {}},
        "mean_field": None,
    }


def prior(old: StandIn) -> State:
    scales = _kept(old, "coef_mean", "coef_sd", "sigma_scale", "penalty_scale")
    return scales | _kept(old, "slant_mean", "slant_sd", "nu_shape", "nu_rate")


def gaussian(old: StandIn) -> State:
    return _kept(old, "mean", "root", "entropy")


def scalar_density(old: StandIn) -> State:
    return {"natural": old["natural"]}


def fragment(old: StandIn) -> State:
    moments = old["_moments"]
    if moments is not None:
        moments = dict(zip(("square", "cross", "inverse", "log", "bound"), moments, strict=False))
    rows = {name: old[f"_{name}"] for name in ("y", "design", "weights")}
    return {"root": old["root"], "moments": moments} | rows


# Tests and tables


def hypothesis_test(old: StandIn) -> State:
    return _kept(old, "statistic", "pvalue", "df", "null", "reference", "name")


def vuong_test(old: StandIn) -> State:
    return _kept(old, "statistic", "pvalue")


def pig_test(old: StandIn) -> State:
    return _kept(old, "statistic", "pvalue", "df", "null_estimates", "estimates")


def power(share: float, std_err: float, replicates: int) -> State:
    return {"power": share, "std_err": std_err, "replicates": replicates}


def summary(old: StandIn) -> State:
    panels = [dict(zip(("rows", "aligns", "header", "title"), panel, strict=False)) for panel in old["panels"]]
    return {"panels": panels} | _kept(old, "notes", "tables", "extra_txt")


def comparison(old: StandIn) -> State:
    table = pd.DataFrame.__new__(pd.DataFrame)
    table.__setstate__({name: value for name, value in vars(old).items() if name not in ("fits", "_metadata")})
    return {"table": table, "fits": old.get("fits")}


def regressor_fit(attributes: State) -> State:
    """What a regressor had learnt. These are taken out of its `attributes`."""
    return {
        "result": attributes.pop("result_"),
        "coef": attributes.pop("coef_"),
        "intercept": attributes.pop("intercept_"),
        "kept": attributes.pop("_kept"),
        "change": attributes.pop("_change"),
        "feature_count": attributes.pop("n_features_in_"),
        "feature_names": attributes.pop("feature_names_in_", None),
    }
