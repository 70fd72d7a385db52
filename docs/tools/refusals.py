"""Writes the tables of docs/combinations.md from the list that the test of pairs holds mixreg to."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "combinations.md"
_WRITTEN = re.compile(r"(?s)(?<=<!-- begin -->\n).*(?=<!-- end -->)")

_MODELS = {
    "positive": "Ge-Ga",
    "amount": "Tweedie",
    "tweedie": "mixed Tweedie",
    "proportion": "PIG",
    "pig": "PIG",
    "real": "NEF, skew-t",
    "location": "NEF mixtures, skew-t",
    "skewt": "skew-t",
    "count": "counts",
    "mixedcounts": "mixed Poisson",
    "poisson": "Poisson",
    "successes": "successes",
    "beta": "beta-binomial",
    "binomial": "binomial",
    "normal": "normal",
    "discrete": "counts, successes",
    "kernel": '`mixing="none"`',
}
_FEATURES = {
    "submodel": "a shape's submodel",
    "shape_offset": "a shape's offset",
    "random_shape": "a random shape",
    "zeros": "a mass at 0",
    "ones": "a mass at 1",
    "hurdle": "a hurdle",
    "link": "another link",
    "averages": "a Ge-Ga mixture's `var_weights`",
    "balance_total": '`balance="total"`',
    "balance_glm": '`balance="glm"`',
    "grouped": "random effects",
    "random_intercept": "a random intercept",
    "random_slope": "a random slope",
    "correlated": "correlated effects",
    "series": "a series",
    "smooth": "a smooth",
    "censoring": "censoring",
    "truncation": "truncation",
    "reml": "REML",
    "dask": "Dask",
    "saved": "saving",
    "no_rows": "`remove_data`",
    **{name: name.upper() for name in ("hc1", "hc3", "hac")},
}


def _either(names: list[str]) -> str:
    return " or ".join(_FEATURES.get(name.strip(), f"`{name.strip()}`") for name in names)


def _case(entry: dict) -> str:
    models = ", ".join(_MODELS[name] for name in entry.get("models", "").split())
    features = "; with ".join(_either(group.split("|")) for group in entry.get("features", "").split("+") if group)
    lacking = f"without {_either(entry['without'].split())}" if "without" in entry else ""
    return "; ".join(
        part for part in (models, f"with {features}" if models and features else features, lacking) if part
    )


def _call(question: str) -> str:
    name, _, detail = question.partition(": ")
    return f"`{name}`" + f" ({detail})" * bool(detail)


def tables() -> str:
    entries = tomllib.loads((ROOT / "tests" / "pairs" / "refusals.toml").read_text("utf-8"))["refusal"]
    lines = ["", "## Models that are refused", "", "| model | why |", "|---|---|"]
    lines += [f"| {_case(entry)} | {entry['why']} |" for entry in entries if "questions" not in entry]
    lines += ["", "## Questions with no answer", "", "| fit | question | why |", "|---|---|---|"]
    for entry in (entry for entry in entries if "questions" in entry):
        calls = ", ".join(map(_call, entry["questions"])) + ": NaN" * (entry["says"] == "NaN")
        lines.append(f"| {_case(entry)} | {calls} | {entry['why']} |")
    return "\n".join([*lines, "", ""])


def page() -> str:
    """The page as it should be."""
    return _WRITTEN.sub(lambda _: tables(), PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
