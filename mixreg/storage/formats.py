"""The versions of the saved state, and the steps from each to the next.

State is made of dicts, lists, numbers and text, and of the objects of NumPy, pandas and the formula engines. It names
no class of this package, so those are free to move and change.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]

#: Raise it whenever the state changes, add a step to `_STEPS`, and keep a file of each version in the tests.
FORMAT = 3


def current(version: int, state: State) -> State:
    """State of any version that this release reads, in the present format."""
    for old in range(version, FORMAT):
        state = _STEPS[old](state)
    return state


def check_format(version: int) -> None:
    """Raise if this release cannot read that version."""
    if version > FORMAT:
        raise ValueError(
            f"This result was saved in format {version}, but this release of mixreg reads formats up to {FORMAT}. "
            "Upgrade mixreg to open it."
        )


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
    if "terms" in old:
        state["terms"] = old["terms"] | {"of_formula": []}
    if old.get("kind") == "predictions":
        state["random"] = "fitted"
    return state


def _dataset_from_format_2(old: State) -> State:
    def columns(described: State | None) -> State | None:
        return None if described is None else described | {"smooths": []}

    changed: State = {name: columns(old[name]) for name in ("offset", "computed_response")}
    changed |= {"columns": list(map(columns, old["columns"])), "groupings": [], "members": None, "effect_design": None}
    return old | changed


_STEPS: dict[int, Callable[[State], State]] = {1: _from_format_1, 2: _from_format_2}
