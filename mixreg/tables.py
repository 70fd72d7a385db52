"""A statsmodels summary whose cells stay text in HTML, LaTeX and CSV."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_NUMBER = re.compile(r"-|-?(inf|\d+\.?\d*(e[-+]?\d+)?)")


class Panel(NamedTuple):
    """A table of text. `aligns` has an "l" or an "r" for each column."""

    rows: list[list[str]]
    aligns: str
    header: list[str] | None = None
    title: str | None = None


def number(value: float, decimals: int = 3) -> str:
    """A number with at least two significant digits; a dash for NaN."""
    if np.isnan(value):
        return "-"
    plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if plain else f"{value:.{decimals}g}"


def count(value: float) -> str:
    """A number of rows or degrees of freedom, which weights can make fractional."""
    return f"{value:.0f}" if value == round(value) else f"{value:.2f}"


def interval_header(alpha: float) -> list[str]:
    """The headings of the two ends of an interval of level 1 - `alpha`."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _spreadsheet_text(cell: str) -> str:
    """A cell that a spreadsheet will not run as a formula. A leading apostrophe marks it as text."""
    runs = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


class PanelSummary(Summary):
    """Panels and notes, as text, HTML, LaTeX or CSV. `tables` holds the panels as statsmodels tables."""

    def __init__(self, panels: Sequence[Panel], notes: Sequence[str]) -> None:
        super().__init__()
        self.panels = panels
        self.notes = list(notes)
        widths = [self._widths(panel) for panel in panels]
        total = max(WIDTH, *(sum(columns) + 2 * (len(columns) - 1) for columns in widths))
        for panel, columns in zip(panels, widths, strict=True):
            spare = total - sum(columns) - 2 * (len(columns) - 1)
            grown = [i for i, align in enumerate(panel.aligns) if align == "r"]
            for rank, i in enumerate(grown):
                columns[i] += (spare + rank) // len(grown)
            style = {
                "colsep": "  ",
                "colwidths": columns,
                "table_dec_above": "=",
                "table_dec_below": "=",
                "data_aligns": panel.aligns,
                "header_align": "r",
                "header_dec_below": "-",
                "title_align": "c",
            }
            self.tables.append(SimpleTable(panel.rows, panel.header, title=panel.title, txt_fmt=style))
        if notes:
            self.extra_txt = "\n".join(textwrap.fill(note, total, subsequent_indent="  ") for note in notes)

    def add_extra_txt(self, etext: Sequence[str] | str) -> None:
        """Add lines below the notes, in every format."""
        lines = [etext] if isinstance(etext, str) else list(etext)
        self.notes = [*self.notes, *lines]
        self.extra_txt = "\n".join([self.extra_txt, *lines] if self.extra_txt else lines)

    @staticmethod
    def _widths(panel: Panel) -> list[int]:
        rows = panel.rows + ([panel.header] if panel.header else [])
        return [max(len(row[i]) for row in rows) for i in range(len(panel.aligns))]

    def __repr__(self) -> str:
        return self.as_text()

    def as_csv(self) -> str:
        rows = []
        for panel in self.panels:
            if panel.title:
                rows.append([panel.title])
            if panel.header:
                rows.append(panel.header)
            rows += panel.rows
        rows += [[note] for note in self.notes]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([_spreadsheet_text(cell) for cell in row] for row in rows)
        return text.getvalue()

    def as_html(self) -> str:
        lines = []
        for panel in self.panels:
            lines.append('<table class="simpletable">')
            if panel.title:
                lines.append(f"<caption>{html.escape(panel.title)}</caption>")
            if panel.header:
                lines.append("<tr>" + "".join(f"<th>{html.escape(cell)}</th>" for cell in panel.header) + "</tr>")
            tags = ["th" if align == "l" else "td" for align in panel.aligns]
            for row in panel.rows:
                cells = (f"<{tag}>{html.escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
                lines.append("<tr>" + "".join(cells) + "</tr>")
            lines.append("</table>")
        return "\n".join(lines + [f"<p>{html.escape(note)}</p>" for note in self.notes])

    def as_latex(self) -> str:
        def line(cells: list[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        lines = [r"\begin{center}"]
        for panel in self.panels:
            if panel.title:
                lines += [rf"\textbf{{{_latex(panel.title)}}}", ""]
            lines += [rf"\begin{{tabular}}{{{panel.aligns}}}", r"\hline"]
            if panel.header:
                lines += [line(panel.header), r"\hline"]
            lines += [*map(line, panel.rows), r"\hline", r"\end{tabular}", ""]
        return "\n".join([*lines, r"\end{center}", *("\n" + _latex(note) for note in self.notes)])
