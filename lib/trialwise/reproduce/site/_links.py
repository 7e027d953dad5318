"""Checking that a site's links lead somewhere."""

import posixpath
from collections.abc import Mapping
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, content: bytes) -> None:
        super().__init__()
        self.ids: set[str] = set()
        self.links: list[str] = []
        self.feed(content.decode())

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.ids |= {value for key, value in attrs if key == "id" and value}
        self.links += [value for key, value in attrs if key in ("href", "src") and value]


def broken_links(files: Mapping[str, bytes]) -> list[str]:
    """One line per link to a missing file or heading. Links off the site are not followed."""
    pages = {path: _Page(content) for path, content in files.items() if path.endswith(".html")}
    broken = []
    for path, page in pages.items():
        for link in page.links:
            parts = urlsplit(link)
            if parts.scheme or parts.netloc:
                continue
            target = beside(path, unquote(parts.path)) if parts.path else path
            if target not in files:
                broken.append(f"{path}: the link {link} leads nowhere")
            elif parts.fragment and target in pages and unquote(parts.fragment) not in pages[target].ids:
                broken.append(f"{path}: the link {link} names a heading that is not there")
    return broken


def beside(path: str, relative: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), relative))
