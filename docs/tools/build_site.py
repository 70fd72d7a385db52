"""Builds the manual into site/: python docs/tools/build_site.py

The pages are written to be read in the repository. So they are first gathered in build/pages, with the README as the
front page and each notebook as a page, and with their links mended to match. A broken link fails the build.
"""

import base64
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat

TOOLS = Path(__file__).resolve().parent
ROOT = TOOLS.parents[1]
PAGES = ROOT / "build" / "pages"
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?![a-z]+:)(?P<path>[^)#\s]+)", re.DOTALL)


def place_of(source: Path) -> Path:
    """Where a file of the repository lies among the pages."""
    relative = source.relative_to(ROOT / "docs" if source.is_relative_to(ROOT / "docs") else ROOT)
    if relative.name == "README.md":
        return PAGES / relative.with_name("index.md")
    return PAGES / (relative.with_suffix(".md") if relative.suffix == ".ipynb" else relative)


def with_site_links(text: str, source: Path) -> str:
    def mended(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        target = (source.parent / match["path"]).resolve()
        if not target.is_file():
            raise FileNotFoundError(f"{source.name} links to {match['path']}, which is no file.")
        return "](" + Path(os.path.relpath(place_of(target), place_of(source).parent)).as_posix()

    return _CODE_OR_LINK.sub(mended, text)


def with_plain_bars(text: str) -> str:
    """In a table's code, GitHub needs a backslash before a bar, and the site would show it."""

    def in_row(row: re.Match[str]) -> str:
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    return re.sub(r"(?m)^\|.*", in_row, text)


def notebook_page(source: Path) -> str:
    """A notebook's text, code and stored output. Its pictures are written beside the page."""
    parts = []
    for cell in nbformat.read(source, as_version=4).cells:
        is_code = cell.cell_type == "code"
        parts.append(f"```python\n{cell.source}\n```" if is_code else with_site_links(cell.source, source))
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                picture = place_of(source).with_name(f"{source.stem}-{len(parts)}.png")
                picture.write_bytes(base64.b64decode(data["image/png"]))
                parts.append(f"![The picture that this code draws]({picture.name})")
            else:
                parts.append(f"```text\n{data.get('text/plain', output.get('text', '')).rstrip()}\n```")
    return "\n\n".join(parts) + "\n"


def gather() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "figures", PAGES / "figures")
    for name in ("iframe-worker.js", "style.css"):
        shutil.copy(TOOLS / name, PAGES)
    for source in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.*")]:
        place_of(source).parent.mkdir(exist_ok=True)
        if source.suffix == ".ipynb":
            text = notebook_page(source)
        else:
            text = with_site_links(source.read_text("utf-8"), source)
        place_of(source).write_text(with_plain_bars(text), "utf-8")


def main() -> None:
    gather()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    sys.exit(subprocess.run(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(TOOLS)}).returncode)


if __name__ == "__main__":
    main()
