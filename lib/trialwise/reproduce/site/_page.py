"""The frame and the style that every page shares."""

import re
from html import escape, unescape
from pathlib import Path

import matplotlib

from trialwise.reproduce.site._markdown import highlight_style

_MENU = {"index.html": "Scorecard", "gallery.html": "Gallery", "contents.html": "Notebooks and docs"}
_FONT_FILES = ("STIXGeneral.ttf", "LICENSE_STIX")
_STYLE = """
body { margin: 0; color: #222; background: #fff; font: 16px/1.55 system-ui, sans-serif; }
nav { padding: .7rem max(1rem, 50% - 30rem); background: #0b3c5d; }
nav a, nav b { margin-right: 1.4rem; color: #fff; text-decoration: none; }
nav a:hover, nav a[aria-current] { text-decoration: underline; text-underline-offset: .3em; }
main { max-width: 60rem; margin: 0 auto; padding: .5rem 1rem 4rem; }
h1, h2, h3 { line-height: 1.25; }
h2 { margin-top: 2.4rem; padding-bottom: .2rem; border-bottom: 1px solid #ddd; }
a[href] { text-underline-offset: .15em; }
main a[href] { color: #0062a0; }
img { max-width: 100%; height: auto; }
main > p > a > img, figure img { width: 54rem; }
figure { margin: 1rem 0; }
figcaption { color: #555; font-size: .85rem; }
code { font-size: .88em; }
pre { overflow-x: auto; padding: .6rem .8rem; background: #f6f7f8; font-size: .8rem; line-height: 1.4; }
pre code { font-size: inherit; }
pre.output { margin-top: -.5rem; background: none; border-left: 3px solid #ddd; }
.scroll, .math.block, .math.amsmath { overflow-x: auto; }
.math.block, .math.amsmath, div.math.inline { padding: .5rem 0; }
@font-face { font-family: Shipped; src: url(fonts/STIXGeneral.ttf); }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", Shipped; font-size: 1.1em; }
table { margin: 1rem 0; border-collapse: collapse; font-size: .85rem; }
th, td { padding: .3rem .55rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
th { border-bottom-color: #888; }
blockquote { margin: 1rem 0; padding: .1rem .9rem; border-left: 4px solid #0072b2; background: #f3f8fb; }
blockquote p { margin: .5rem 0; }
main { overflow-wrap: break-word; }
.claims td:nth-child(2), .claims td:nth-child(5) { width: 30%; }
@media (max-width: 44rem) {
  th, td { padding: .3rem .2rem; font-size: .75rem; }
  .claims, .claims tbody, .claims tr, .claims td { display: block; width: auto !important; }
  .claims thead, .claims td:empty { display: none; }
  .claims { font-size: .95rem; }
  .claims tr { padding: .6rem 0; border-bottom: 1px solid #ddd; }
  .claims td { padding: .1rem 0; border: 0; font-size: inherit; }
  .claims td::before { color: #666; }
  .claims td:nth-child(3)::before { content: "Published: "; }
  .claims td:nth-child(4)::before { content: "Ours: "; }
  .claims td:nth-child(5)::before { content: "Check: "; }
}
.notice { padding: .6rem .8rem; background: #fff3d6; }
"""


def style_files() -> dict[str, bytes]:
    # With no maths font, browsers on Linux fall back on DejaVu, which leaves subscripts on the line.
    fonts = Path(matplotlib.get_data_path(), "fonts", "ttf")
    files = {f"fonts/{name}": (fonts / name).read_bytes() for name in _FONT_FILES if (fonts / name).is_file()}
    return files | {"style.css": (_STYLE.lstrip() + highlight_style() + "\n").encode()}


def framed(body: str, page: str) -> str:
    """`page` is where the result will be, from the site's top."""
    up = "../" * page.count("/")
    heading = re.search(r"(?s)<h1[^>]*>(.*?)</h1>", body)
    title = unescape(re.sub(r"<[^>]*>", "", heading[1])) if heading else page
    menu = "".join(
        f'<a href="{up}{path}"{" aria-current=page" * (path == page)}>{words}</a> ' for path, words in _MENU.items()
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="script-src 'none'">
<title>{escape(title)} · trialwise</title>
<link rel="stylesheet" href="{up}style.css">
</head>
<body>
<nav><b>trialwise</b> {menu}</nav>
<main>
{body}
</main>
</body>
</html>
"""
