"""Every example that the project shows its users. `make docs` runs these."""

import base64
import doctest
import importlib
import inspect
import re
import runpy

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import refusals

import examples
import mixreg
from examples import NOTEBOOKS, PAGES, ROOT, same_picture, same_text

pytestmark = pytest.mark.docs
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "mixreg").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


def test_there_are_examples_to_check():
    assert MODULES_WITH_EXAMPLES
    assert PAGES


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_show_what_their_examples_give(page):
    for shown, text, picture in examples.outcomes(page):
        assert text or picture, f"this example shows nothing:\n{shown['code']}"
        assert same_text(text, shown["text"] or ""), f"run make outputs, since this printed:\n{text}"
        if picture:
            assert same_picture(picture, (page.parent / shown["picture"]).read_bytes()), "run make outputs"


def test_only_rounding_may_differ_between_texts():
    assert same_text("a  1.25 3\n1.0e-05", "a 1.26 3 1.1e-05")
    assert not any(same_text("a 1.25 3", other) for other in ("a 1.27 3", "a 1.25 4", "b 1.25 3", "a 1.25"))


def test_no_two_of_the_manuals_pictures_pass_for_each_other():
    pictures = [path.read_bytes() for path in ROOT.glob("docs/figures/*.png")]
    assert sum(same_picture(one, other) for one in pictures for other in pictures) == len(pictures) > 2


@pytest.mark.parametrize(
    "name", ["mixreg", *(f"mixreg.{x}" for x in ("stats", "bayes", "distributions", "special", "sklearn"))]
)
def test_the_api_reference_has_every_public_name(name):
    module, text = (
        importlib.import_module(name),
        "".join(path.read_text("utf-8") for path in ROOT.glob("docs/api/*.md")),
    )
    for public in (x for x in module.__all__ if not inspect.ismodule(getattr(module, x))):
        assert re.search(rf"(?m)^(::: \S+\.|\s+heading: ){public}$", text), public


def test_the_page_of_what_does_not_combine_is_that_of_the_test_of_pairs():
    assert refusals.PAGE.read_text("utf-8") == refusals.page(), "run make outputs"


def _frame_for_translations():
    rng, size = np.random.default_rng(0), 1200
    d = pd.DataFrame({"x": rng.normal(size=size), "z": rng.normal(size=size), "n": rng.integers(1, 4, size)})
    d = d.assign(g=np.arange(size) // 20, t=np.arange(size) % 20, h=rng.choice(["u", "w"], size))
    eta = 0.4 * d.x + rng.normal(0, 0.5, 60)[d.g] + rng.normal(0, 0.2, 60)[d.g] * d.x
    d["y"], d["p"] = np.exp(eta) * rng.gamma(3, size=size) / rng.gamma(5, size=size), rng.beta(3 * np.exp(eta), 3)
    d["k"] = rng.poisson(4 * np.exp(eta) * rng.gamma(3, 1 / 3, size))
    d["s"], d["r"] = rng.binomial(9, d.p), eta + rng.standard_t(5, size)
    return d.assign(f=9 - d.s, v=rng.gamma(2 * rng.poisson(np.exp(eta))))


@pytest.mark.filterwarnings("ignore::mixreg.LimitWarning")
def test_every_translated_call_runs():
    d, table = (
        _frame_for_translations(),
        (ROOT / "docs" / "peers.md").read_text("utf-8").partition("|---|---|---|\n| `")[2],
    )
    a, b = (
        mixreg.MixedPoissonModel.from_formula(f"k ~ s(x) + {h}(1 | g)", d, mixing="gamma").fit() for h in ("h + ", "")
    )
    calls = [x for row in table.splitlines() for x in re.findall("`([^`]*)`", row.split(" | ")[1].replace("\\|", "|"))]
    assert len(calls) > 30
    for call in calls:
        answer = eval(call, vars(mixreg) | {"d": d, "a": a, "b": b})
        assert getattr(answer, "converged", answer is not None), call
    plt.close("all")


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {mixreg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {mixreg.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_demo(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    printed = capsys.readouterr().out
    for expected in ("-1410.895", "48.561", "Likelihood-ratio test of no mixing", "Balanced to the total"):
        assert expected in printed


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_hold_what_they_give(path):
    """A cell tagged "monte-carlo" follows a chain of draws, which another processor's rounding sends elsewhere."""
    for stored, fresh in zip(nbformat.read(path, as_version=4).cells, examples.executed(path).cells, strict=True):
        for old, new in zip(stored.get("outputs", []), fresh.get("outputs", []), strict=True):
            assert not re.search("(Runtime|Mean)Warning", new.get("text", ""))
            if "monte-carlo" in stored.metadata.get("tags", []):
                continue
            if "image/png" in new.get("data", {}):
                assert same_picture(*(base64.b64decode(one.data["image/png"]) for one in (old, new))), stored.source
            else:
                assert same_text(*(one.get("text") or one.data["text/plain"] for one in (old, new))), stored.source
