"""What Sphinx needs to work offline: equations as MathML, and no picture from another host."""

import html
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import tostring

import matplotlib
from docutils import nodes
from latex2mathml.converter import convert_to_element
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

_FONT_FILES = ("STIXGeneral.ttf", "LICENSE_STIX")
_UNSAFE_ATTRIBUTES = ("href", "style")
_PICTURE_WIDTH = "860px"


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.add_html_math_renderer("mathml", (_write_equation, None), (_write_equation, None))
    app.connect("doctree-read", _prepare_pictures, priority=100)  # before Sphinx collects their files
    app.connect("builder-inited", _copy_maths_font)
    app.connect("autodoc-skip-member", _is_scikit_learns)


def mathml(latex: str, *, block: bool) -> str:
    """LaTeX as MathML, which browsers draw by themselves. Raises ValueError for LaTeX that is not understood."""
    try:
        root = convert_to_element(latex, display="block" if block else "inline")
    except Exception as error:  # its errors share no base class
        raise ValueError(type(error).__name__) from None
    # The converter's own serialiser unescapes everything, which would turn \text{<b>} into markup.
    for element in root.iter():
        if element.tag == "mi" and (element.text or "").startswith("\\"):
            raise ValueError(f"{element.text} is unknown")
        element.text = element.text and html.unescape(element.text)
        element.attrib = {key: html.unescape(value) for key, value in element.items() if key not in _UNSAFE_ATTRIBUTES}
    return tostring(root, encoding="unicode", short_empty_elements=False)


def _write_equation(writer: HTML5Translator, node: nodes.Element) -> None:
    latex = node.astext()
    block = isinstance(node, nodes.math_block)
    try:
        drawn = mathml(latex, block=block)
    except ValueError as error:
        getLogger(__name__).warning("the equation `%s` cannot be drawn (%s)", latex, error, location=node)
        drawn = f"<code>{html.escape(latex)}</code>"
    writer.body.append(f'<div class="math">{drawn}</div>' if block else drawn)
    raise nodes.SkipNode


def _prepare_pictures(_app: Sphinx, page: nodes.document) -> None:
    for image in list(page.findall(nodes.image)):
        if urlsplit(image["uri"]).netloc:
            image.replace_self(nodes.inline(text=f"[{image.get('alt', '')}]"))
        else:
            image["uri"] = unquote(image["uri"])  # Markdown gives an address, and Sphinx wants a path
            image.setdefault("alt", "A figure, described below")  # a notebook's, over its caption
            image.setdefault("width", _PICTURE_WIDTH)  # Sphinx links a scaled picture to its full size


def _copy_maths_font(app: Sphinx) -> None:
    """With no maths font, browsers on Linux fall back on DejaVu, which leaves subscripts on the line."""
    fonts = Path(app.outdir, "_static", "fonts")
    fonts.mkdir(parents=True, exist_ok=True)
    for name in _FONT_FILES:
        shutil.copyfile(Path(matplotlib.get_data_path(), "fonts", "ttf", name), fonts / name)


def _is_scikit_learns(_app: Sphinx, _kind: str, name: str, *_: object) -> bool | None:
    """scikit-learn adds methods such as `set_fit_request` to every estimator."""
    return True if name.startswith("set_") and name.endswith("_request") else None
