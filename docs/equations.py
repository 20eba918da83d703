"""A hook of MkDocs that turns equations into MathML, so that the manual fetches no script."""

import html
import re

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(equation: re.Match[str]) -> str:
    display = "block" if equation[1] == "div" else "inline"
    return convert(html.unescape(equation[2]), display=display)


def on_page_content(content: str, **_: object) -> str:
    return EQUATION.sub(_as_mathml, content)
