"""Markdown as HTML. Raw HTML in it stays text."""

import re
from collections.abc import Callable
from html import escape
from typing import Any

import pygments
from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from trialwise.reproduce.site._math import mathml


class Renderer:
    """`address(target)` gives a link's address on the site, or None. `complain` hears of what cannot be drawn."""

    def __init__(self, address: Callable[[str], str | None], complain: Callable[[str], None]) -> None:
        self._address, self._complain = address, complain
        self._parser = (
            MarkdownIt("commonmark", {"html": False, "highlight": lambda code, kind, _: highlighted(code, kind)})
            .enable(["table", "strikethrough"])
            .use(anchors_plugin, max_level=6)
            .use(amsmath_plugin, renderer=lambda latex: self._equation(latex, {"display_mode": True}))
            .use(dollarmath_plugin, double_inline=True, allow_labels=False, renderer=self._equation)
        )

    def __call__(self, markdown: str) -> str:
        tokens = self._parser.parse(re.sub(r"(?ms)^<!--.*?-->$", "", markdown))
        for token in tokens:
            self._follow_links(token.children or [])
        rendered = self._parser.renderer.render(tokens, self._parser.options, {})
        rendered = re.sub(r"<table>(?=\s*<thead>\s*<tr>\s*<th>verdict</th>)", '<table class="claims">', rendered)
        return rendered.replace("<table", '<div class="scroll"><table').replace("</table>", "</table></div>")

    def _follow_links(self, tokens: list[Token]) -> None:
        for token in tokens:
            key = {"link_open": "href", "image": "src"}.get(token.type)
            if key is None:
                continue
            target = str(token.attrs.pop(key))
            if token.type == "image" and re.match("(https?:)?//", target):  # it would be blank offline
                token.type, token.content = "text", f"[{token.content}]"
            elif address := self._address(target):
                token.attrs[key] = address

    def _equation(self, latex: str, options: dict[str, Any]) -> str:
        try:
            return mathml(latex, block=options["display_mode"])
        except ValueError as error:
            self._complain(f"the equation `{latex}` cannot be drawn ({error})")
            return f"<code>{escape(latex)}</code>"


def highlighted(code: str, language: str) -> str:
    try:
        return pygments.highlight(code, get_lexer_by_name(language), HtmlFormatter(nowrap=True))
    except ClassNotFound:
        return escape(code)


def highlight_style() -> str:
    return "\n".join(HtmlFormatter(style="default").get_token_style_defs("pre"))
