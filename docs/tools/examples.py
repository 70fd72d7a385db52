"""Runs the examples of the manual and the notebooks. To store what they give: python docs/tools/examples.py [files]

On a page, a block of Python is followed by a block of the text that it prints, warnings included, and then by the
picture that it draws. The blocks of one page share their variables.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

from mixreg.families.mixing import MIXINGS

ROOT = Path(__file__).resolve().parents[2]
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in path.read_text("utf-8")
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<text>.*?)```\n)?(?P<link>\n!\[[^]]*\]\((?P<picture>[^)]*)\)\n)?",
    re.DOTALL,
)
_DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")


class Outcome(NamedTuple):
    """An example as its page has it, and what it gave: text, and a PNG or None."""

    shown: re.Match[str]
    text: str
    picture: bytes | None


def _print_warning(message: Warning, category: type[Warning], *_: object) -> None:
    print(f"{category.__name__}: {message}")


def outcomes(page: Path) -> Iterator[Outcome]:
    namespace: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder:
        for shown in _EXAMPLE.finditer(page.read_text("utf-8")):
            printed, picture = io.StringIO(), io.BytesIO()
            with (
                contextlib.chdir(folder),
                contextlib.redirect_stdout(printed),
                warnings.catch_warnings(action="always"),
            ):
                warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
                warnings.showwarning = _print_warning
                with mock.patch.dict(MIXINGS):  # one page adds a mixing law
                    exec(shown["code"], namespace)
            if plt.get_fignums():
                plt.gcf().savefig(picture, format="png", dpi=90)
                plt.close("all")
            text = "".join(line.rstrip() + "\n" for line in printed.getvalue().rstrip().splitlines())
            yield Outcome(shown, text, picture.getvalue() or None)


def same_text(one: str, other: str) -> bool:
    """Whether they are equal but for spacing, and for a unit in the last place of a decimal, which rounding can tip."""
    first, second = (_DECIMAL.split(text) for text in (one, other))
    if [words.split() for words in first[::2]] != [words.split() for words in second[::2]]:
        return False
    for a, b in zip(first[1::2], second[1::2], strict=True):
        digits, _, exponent = a.partition("e")
        if abs(float(a) - float(b)) > 1.5 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])):
            return False
    return True


def same_picture(one: bytes, other: bytes) -> bool:
    """Whether they are alike once blurred, so that another version of a font makes no difference."""
    first, second = (
        np.asarray(Image.open(io.BytesIO(png)).convert("L").resize((32, 24), Image.Resampling.BILINEAR), float)
        for png in (one, other)
    )
    return bool(np.sqrt(np.mean((first - second) ** 2)) < 0.25 * first.std())


def executed(path: Path) -> nbformat.NotebookNode:
    """A notebook with fresh output, in which a warning does not name the file that raised it."""
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, timeout=200, record_timing=False, coalesce_streams=True).execute(env=environment)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":
            output.text = re.sub(r"(?m)^\S+:\d+: (\w+Warning: .*\n)(?:  .*\n)?", r"\1", output.text)
    return notebook


def store_page(page: Path) -> None:
    text = page.read_text("utf-8")
    for shown, printed, picture in reversed(list(outcomes(page))):
        if picture is not None:
            if shown["picture"] is None:
                raise ValueError(f"In {page.name}, add a link such as ![…](figures/name.png) after:\n{shown['code']}")
            (page.parent / shown["picture"]).write_bytes(picture)
        output = f"\n```text\n{printed}```\n" if printed else ""
        text = (
            f"{text[: shown.start()]}```python\n{shown['code']}```\n{output}{shown['link'] or ''}{text[shown.end() :]}"
        )
    page.write_text(text, "utf-8")


def main() -> None:
    plt.switch_backend("agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES + NOTEBOOKS:
        if path.suffix == ".ipynb":
            nbformat.write(executed(path), path)
        else:
            store_page(path)


if __name__ == "__main__":
    main()
