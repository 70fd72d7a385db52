"""The layout, and every example that the project shows its users."""

import ast
import doctest
import importlib
import re
import runpy
from pathlib import Path
from unittest import mock

import nbformat
import pytest
from nbclient import NotebookClient

from mixreg.families.mixing import MIXINGS

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "mixreg").rglob("*.py"))
LAYERS = ["stats", "models", "results", "storage", "inputs", "graphics", "inference", "bayes"]
LAYERS += ["fitting", "families", "distributions", "special"]


def test_imports_run_one_way():
    checked = 0
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if path.parent.name in LAYERS and isinstance(node, ast.ImportFrom) and node.level == 2:
                target = (node.module or node.names[0].name).split(".")[0]
                assert target not in LAYERS[: LAYERS.index(path.parent.name)], f"{path} imports {target}"
                checked += 1
    assert checked


def test_docstring_examples():
    names = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in SOURCES if ">>>" in path.read_text("utf-8")
    ]
    outcomes = [doctest.testmod(importlib.import_module(name.removesuffix(".__init__"))) for name in names]
    assert sum(outcome.attempted for outcome in outcomes)
    assert not sum(outcome.failed for outcome in outcomes)


PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore::mixreg.LimitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_print_what_they_show(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, shown in re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL):
        with mock.patch.dict(MIXINGS):  # one page adds a mixing law
            exec(code, namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


def test_the_api_reference_is_that_of_the_docstrings():
    built = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()
    assert built == (ROOT / "docs" / "api.md").read_text("utf-8"), "run python docs/build_api.py"


def test_links_between_pages():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(
            r"\]\(([\w./-]+)(?:#[\w-]+)?\)", re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text("utf-8"))
        ):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_demo(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    printed = capsys.readouterr().out
    for expected in ("-1410.895", "48.561", "Likelihood-ratio test of no mixing"):
        assert expected in printed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_cleanly(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=200).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if "RuntimeWarning" in output.get("text", "")]
