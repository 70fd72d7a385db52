"""The steps from each format of the state to the next."""

from collections.abc import Callable

import numpy as np

from ..formats import FORMAT, State
from .coordinates import fit_in_coefficients, random_terms


def current(version: int, state: State) -> State:
    """State of any version that this release reads, in the present format."""
    for old in range(version, FORMAT):
        state = _STEPS[old](state)
    return state


def _from_format_1(old: State) -> State:
    """Format 1 held a model, or a model with its fit. Other objects were pickled with their classes."""
    model = _model_from_format_1(old["model"])
    if "estimate" not in old:
        return model
    errors = old["errors"]
    clusters = () if errors["df"] is None else (int(errors["df"]) + 1,)
    results = {name: old[name] for name in ("method", "constraints")}
    results |= {
        "kind": "results",
        "model": model,
        "estimate": old["estimate"] | {"limits": old["limits"], "boundary_rows": 0, "diagnosis": None},
        "errors": errors
        | {"sandwich": old["sandwich"], "requested": errors["cov_type"] != "nonrobust", "clusters": clusters},
        "balance": None,
        "totals": None,
        "remembered": {name.removeprefix("_"): value for name, value in old["known"].items()},
    }
    return {"kind": "labelled results", "results": results} if old["wrapped"] else results


def _model_from_format_1(old: State) -> State:
    families = {
        "GeGaModel": "Ge-Ga",
        "PIGModel": "PIG",
        "NEFModel": "NEF",
        "MixedPoissonModel": "mixed Poisson",
        "SkewTModel": "skew-t",
        "ClassicalModel": "classical",
    }
    family = {
        "kind": families[old["class"]],
        "fields": old["family"],
        "mixing": old["attributes"].get("mixing"),
        "masses": old["masses"],
    }
    columns = [
        {"names": names, "terms": terms, "recipe": _recipe_from_format_1(recipe), "aliases": {}, "full_names": None}
        for names, terms, recipe in old["columns"]
    ]
    bases = [{"ill_conditioned" if key == "delicate" else key: x for key, x in one.items()} for one in old["bases"]]
    dataset = old["data"] | {"selection": old["selection"], "columns": columns}
    dataset |= {"offset": None, "computed_response": None, "side_numbers": {}}
    specification = {
        "family": family,
        "link": old["link"],
        "nobs": old["nobs"],
        "bases": bases,
        "dataset": dataset,
        "weighting": {},
    }
    return {"kind": old["class"], "settings": old["attributes"], "specification": specification}


def _recipe_from_format_1(old: State | None) -> State | None:
    """Format 1 ran no trials on a formula's expressions."""
    if old is None:
        return None
    kept = {name: old[name] for name in ("formula", "engine", "spec")}
    namespace = {name: {how: value} for name, (how, value) in old["namespace"].items()}
    return kept | {"namespace": namespace, "dtypes": old["dtypes"] or {}, "expressions": None}


def _from_format_2(old: State) -> State:
    """Format 2 had no random effects and no smooths. An object holds others under "results", "fit" or "model"."""
    state = old | {name: _from_format_2(old[name]) for name in ("results", "fit", "model") if name in old}
    if "specification" in old:
        dataset = _dataset_from_format_2(old["specification"]["dataset"])
        state["specification"] = old["specification"] | {"dataset": dataset, "effects": None}
    if "estimate" in old:
        state |= {"estimate": old["estimate"] | {"weights": []}, "effects": None}
        if old["balance"] is not None:
            state["balance"] = old["balance"] | {"first": old["balance"]["first"] | {"weights": []}}
    if old.get("kind") == "predictions":
        state["random"] = "fitted"
    return state


def _dataset_from_format_2(old: State) -> State:
    def columns(described: State | None) -> State | None:
        return None if described is None else described | {"smooths": []}

    changed: State = {name: columns(old[name]) for name in ("offset", "computed_response")}
    changed |= {"columns": list(map(columns, old["columns"])), "groupings": [], "members": None, "effect_design": None}
    return old | changed


def _from_format_3(old: State) -> State:
    """Up to format 3, only the mean had an offset, some records were tuples, and a later key could be absent."""
    state = old | {name: _from_format_3(old[name]) for name in ("results", "fit", "model") if name in old}
    if "specification" in old:
        state["specification"] = _specification_from_format_3(old["specification"])
    if "estimate" in old:
        state |= fit_in_coefficients(old) | {"totals": _totals_from_format_3(old["totals"])}
    if "findings" in old:
        findings = old["findings"]
        state["findings"] = {key: findings[key] for key in ("mean", "std", "converged")} | {"notes": findings["_notes"]}
    if "terms" in old:
        penalised = [
            (kind, {"is_cyclic": False} | term if kind == "spline" else term)
            for kind, term in old["terms"]["penalised"]
        ]
        state["terms"] = old["terms"] | {"penalised": penalised}
        state["reports"] = {"elbo": None} | old["reports"]
        state["mean_field"] = old.get("mean_field")
    if old.get("kind") == "predictions":
        state["rows"] = rows_from_format_3(old["rows"], state.pop("block"))
    return state


def rows_from_format_3(labels: State, block: State) -> State:
    """The rows of a prediction. Earlier formats lack only some keys."""
    absent = {"trials": None, "var_weights": None, "members": None, "effect_design": None}
    changed = {
        "designs": [_design_from_format_3(design) for design in block["designs"]],
        "offsets": {} if block["offset"] is None else {0: block["offset"]},
    }
    return labels | absent | block | changed


def _specification_from_format_3(old: State) -> State:
    weighting = {"sampling_factor": 1.0, "has_log_count": False, "common_count": None, "count_range": None}
    return old | {
        "dataset": _dataset_from_format_3(old["dataset"]),
        "designs": list(map(_basis_from_format_3, old["bases"])),
        "effects": random_terms(old["effects"]),
        "weighting": weighting | old["weighting"],
    }


def _dataset_from_format_3(old: State) -> State:
    """Every smooth was a spline of one variable, which held its own scale; and every random term was in the mean."""

    def curve(state: State) -> State:
        spline = state["spline"]
        has_line = spline is None or not spline["is_cyclic"]
        return state | {"function": "curve", "basis": spline, "scale": 1.0, "has_line": has_line, "direction": 0}

    def smooth(state: State) -> State:
        return {
            "kind": "s",
            "variables": [{"name": state["name"], "recipe": state["variable"], "period": state["period"]}],
            "by": state["by"],
            "multiplier": None,
            "sizes": (state["size"],),
            "direction": 0,
            "is_interaction": False,
            "is_isotropic": False,
            "curves": list(map(curve, state["curves"])),
            "footprints": (),
        }

    def columns(state: State) -> State:
        return state | {"smooths": list(map(smooth, state["smooths"]))}

    def grouping(state: State) -> State:
        terms = zip(state["columns"], state["is_split"], strict=True)
        written = [{"columns": x, "is_split": is_split, "predictor": 0, "prefix": ""} for x, is_split in terms]
        return state | {"terms": written}

    offsets = []
    if old["offset"] is not None:
        offsets.append({"side": "The formula's offset", "predictor": 0, "columns": old["offset"]})
    return old | {
        "offsets": offsets,
        "columns": list(map(columns, old["columns"])),
        "groupings": list(map(grouping, old["groupings"])),
    }


def _basis_from_format_3(old: State) -> State:
    return {
        "gram_root": old["from_raw"],
        "whitener": old["to_raw"],
        "constant": old["constant"],
        "offset": None,
        "ill_conditioned": old["ill_conditioned"],
        "intercept_alone": old["implicit"],
        "disjoint_columns": old.get("lone", 0),
    }


def _totals_from_format_3(old: tuple[float, ...] | None) -> State | None:
    if old is None:
        return None
    return {"shrinkage": 0.0} | dict(zip(("observed", "fitted", "std_err", "shrinkage"), old, strict=False))


def _design_from_format_3(old: np.ndarray | State | None) -> np.ndarray | State | None:
    """Predictions held a coded design as an object, which comes here as its stand-in."""
    if old is None or isinstance(old, np.ndarray):
        return old
    return {"numbers": old["numbers"], "cells": old["cells"], "coding": old["coding"]}


_STEPS: dict[int, Callable[[State], State]] = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
