"""A hook for MkDocs that writes equations as MathML, which browsers render with no script."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_log = logging.getLogger("mkdocs.hooks.equations")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Convert a page's equations. A command that is not understood fails a strict build."""

    def converted(found: re.Match[str]) -> str:
        block = found[1] == "div"
        markup = convert(html.unescape(found[2]), display="block" if block else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", markup):
            _log.warning(f"{page.file.src_uri}: {unknown[0]} would not be rendered")
        return (
            f'<div style="overflow-x: auto; overflow-y: hidden">{markup}</div>' if block else markup
        )

    return _EQUATION.sub(converted, content)
