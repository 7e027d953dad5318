"""What appears under a notebook's cell."""

import base64
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from IPython import get_ipython
from IPython.display import display

from trialwise._base.text import markdown_text
from trialwise.plots._files import in_256_colours
from trialwise.readers._flags import where_to_type

PLACEHOLDER = "*What was found appears here once the last cell has run.*"
_SHOWN_WIDTH_PX = 860


def in_words(markdown: str) -> None:
    if get_ipython():
        display({"text/markdown": markdown}, raw=True)


def show(png: bytes, caption: str, panels: str, *, changeable: bool = False) -> Any:
    """A picture over its caption. `panels` is its plain-text form, by which the tests notice a panel that is lost.

    If it is `changeable`, the result is its handle.
    """
    if not get_ipython():
        return None
    handle = display(_picture(png, panels), metadata=_about(caption), raw=True, display_id=changeable or None)
    in_words(markdown_text(caption))
    return handle


def browse(picture_of: Callable[[int], bytes], n: int, *, label: str, caption: str, panels: str) -> None:
    """The first of `n` pictures, with a slider where somebody could move it.

    The picture is an ordinary output that the slider replaces, so it is still there when the notebook is reopened.
    """
    # Only a front end with a person at it offers to answer input().
    request = getattr(get_ipython(), "parent_header", None) or {}
    can_slide = n > 1 and request.get("content", {}).get("allow_stdin") and find_spec("ipywidgets")
    handle = show(picture_of(0), caption, panels, changeable=bool(can_slide))
    if not can_slide:
        return
    from ipywidgets import IntSlider

    def change_picture(change: Any) -> None:
        handle.update(_picture(picture_of(change.new - 1), panels), metadata=_about(caption), raw=True)

    slider = IntSlider(1, 1, n, description=label, continuous_update=False)
    slider.observe(change_picture, "value")
    display(slider._repr_mimebundle_() | {"text/plain": "Run this cell for a slider."}, raw=True)


def _picture(png: bytes, panels: str) -> dict[str, str]:
    return {"image/png": base64.b64encode(in_256_colours(png)).decode(), "text/plain": panels}


def _about(caption: str) -> dict[str, Any]:
    return {"image/png": {"width": _SHOWN_WIDTH_PX, "alt": caption}, "captioned": True}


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
        error._render_traceback_ = partial(list, [f"{error}\n{where_to_type(str(error))}".strip()])  # type: ignore[union-attr]
        raise
