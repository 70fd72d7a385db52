"""Every example that the project shows its users. `make docs` runs these."""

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

pytestmark = pytest.mark.docs
ROOT = Path(__file__).parents[2]
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "mixreg").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text("utf-8")
]


def test_there_are_examples_to_check():
    assert MODULES_WITH_EXAMPLES
    assert PAGES


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted
    assert not outcome.failed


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
    for expected in ("-1410.895", "48.561", "Likelihood-ratio test of no mixing", "Balanced to the total"):
        assert expected in printed


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_cleanly(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=200).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if re.search("(Runtime|Mean)Warning", output.get("text", ""))]
