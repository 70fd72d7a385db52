"""A Markdown extension that turns the LaTeX marked by arithmatex into MathML, which browsers show with no script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(match: re.Match[str]) -> str:
    tag, latex = match.groups()
    formula = convert(html.unescape(latex).strip(), display="block" if tag == "div" else "inline")
    if unknown := re.findall(r"\\[a-zA-Z]+", formula):
        raise ValueError(f"Cannot render {unknown[0]} in the formula {latex!r}.")
    # The converter leaves out the space around ∼, and after the name of a function.
    formula = re.sub(r"<m[io]>(~|&#x0007E;)</m[io]>", "<mo>∼</mo>", formula)
    formula = re.sub(r"<m[io]>(log|det)</m[io]>", r'<mo lspace="0" rspace="0.2em">\1</mo>', formula)
    return f'<{tag} class="formula">{formula}</{tag}>'


class _Renderer(Postprocessor):
    def run(self, text: str) -> str:
        return _FORMULA.sub(_as_mathml, text)


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Renderer(md), "mathml", 0)


makeExtension = MathML
