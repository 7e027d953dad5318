"""What appears under a notebook's cell."""

import base64
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from IPython import get_ipython
from IPython.display import display

from trialwise._base.text import markdown_text
from trialwise.plots._files import in_256_colours

PLACEHOLDER = "*What was found appears here once the last cell has run.*"
_SHOWN_WIDTH_PX = 860


def in_words(markdown: str) -> None:
    if get_ipython():
        display({"text/markdown": markdown}, raw=True)


def show(png: bytes, caption: str, panels: str, widget: Any = None) -> None:
    """A picture over its caption. `panels` is its plain-text form, by which the tests notice a panel that is lost."""
    if not get_ipython():
        return
    picture = {"image/png": base64.b64encode(in_256_colours(png)).decode(), "text/plain": panels}
    metadata = {"image/png": {"width": _SHOWN_WIDTH_PX, "alt": caption}, "captioned": True}
    display((widget._repr_mimebundle_() if widget else {}) | picture, metadata=metadata, raw=True)
    in_words(markdown_text(caption))


def browse(picture_of: Callable[[int], bytes], n: int, label: str) -> Any:
    """A slider over `n` pictures, or None where nobody could move it."""
    # Only a front end with a person at it offers to answer input().
    request = getattr(get_ipython(), "parent_header", None) or {}
    if n < 2 or not request.get("content", {}).get("allow_stdin"):
        return None
    try:
        import ipywidgets
    except ImportError:
        return None
    slider = ipywidgets.IntSlider(1, 1, n, description=label, continuous_update=False)
    image = ipywidgets.Image(value=picture_of(0), width=_SHOWN_WIDTH_PX)
    slider.observe(lambda change: setattr(image, "value", picture_of(change.new - 1)), "value")
    return ipywidgets.VBox([slider, image])


class Summary:
    """A place near a notebook's top that its last cell fills."""

    def __init__(self) -> None:
        self._handle: Any = None
        self.shown = False

    def reserve(self) -> None:
        self.shown = True
        if get_ipython():
            self._handle = display({"text/markdown": PLACEHOLDER}, raw=True, display_id=True)

    def fill(self, markdown: str) -> None:
        if self._handle:
            self._handle.update({"text/markdown": markdown}, raw=True)
        elif markdown:
            in_words(markdown)


def quiet_stop() -> Exception:
    """Ends "Run all" without a traceback. papermill takes an error of this name, with no message, for success."""
    return type("SystemExit", (Exception,), {"_render_traceback_": lambda _: ["The cells below were not run."]})()


@contextmanager
def plain_errors() -> Iterator[None]:
    """A mistake in what the user gave is shown in Jupyter as its message, without a traceback through our code."""
    try:
        yield
    except (ValueError, OSError) as error:
        error._render_traceback_ = partial(list, [str(error)])  # type: ignore[union-attr]
        raise
