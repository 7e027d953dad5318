"""The pieces of a page. Every text is escaped here, and options are spelled as on the command line."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from trialwise.findings import Finding
from trialwise.plots._files import in_256_colours
from trialwise.readers._flags import with_flags


def text(words: str) -> str:
    return escape(with_flags(words))


def paragraph(words: str, style: str = "plain") -> str:
    return f'<p class="{style}">{text(words)}</p>' if words else ""


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{text(item)}</li>' for item in items)}</ul>"


def folded(title: str, pieces: Iterable[str]) -> str:
    content = "".join(pieces)
    return f"<details><summary>{escape(title)}</summary>{content}</details>" if content else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Of cells that are HTML already. On a phone it scrolls sideways by itself."""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def figure(png: bytes, caption: str) -> str:
    content = base64.b64encode(in_256_colours(png)).decode()
    image = f'<img src="data:image/png;base64,{content}" alt="{escape(caption)}">'
    # The hidden checkbox lets a tap enlarge the picture, without a script.
    return f'<figure><label><input type="checkbox">{image}</label><figcaption>{escape(caption)}</figcaption></figure>'


def verdict(finding: Finding) -> str:
    return f"<p><b>{finding.answer.capitalize()}.</b> {text(finding.sentence)}</p>"


def section(finding: Finding, id: str, pieces: Iterable[str]) -> str:
    """A finding's question and answer, in the answer's colour, above the other `pieces`."""
    content = "".join([f"<h2>{escape(finding.question)}</h2>", verdict(finding), *pieces])
    return f'<section class="finding {finding.answer.replace(" ", "-")}" id="{escape(id)}">{content}</section>'
