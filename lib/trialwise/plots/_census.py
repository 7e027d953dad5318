"""What each panel of a figure holds, in words that do not depend on its exact numbers."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.quiver import Quiver

from trialwise.plots._style import NOTE

EMPTY = "EMPTY"


def census(fig: Figure) -> str:
    """Such as "<Figure a: lines, points; b: note>". A panel with nothing in view but guide lines is EMPTY."""
    panels = [f"{ax.get_label() or 'inset'}: {_content(ax)}" for ax in _panels(fig)]
    return f"<Figure {'; '.join(panels) or EMPTY}>"


def only_notes(fig: Figure) -> bool:
    return all(ax.get_gid() == NOTE for ax in _panels(fig))


def _panels(fig: Figure) -> list[Axes]:
    return [ax for ax in fig.axes if ax.get_visible() and ax.get_label() != "<colorbar>"]


def _content(ax: Axes) -> str:
    if ax.get_gid() == NOTE:
        return NOTE
    marks: dict[str, Any] = {"lines": ax.lines, "shapes": ax.patches, "marks": ax.collections, "images": ax.images}
    kinds = [kind for kind, artists in marks.items() if any(_shows_data(ax, artist) for artist in artists)]
    kinds += ["insets"] * any(_content(inset) != EMPTY for inset in ax.child_axes if not kinds)  # type: ignore[arg-type]
    if kinds or ax.axison:
        return ", ".join(kinds) or EMPTY
    texts = [text for text in ax.texts if text.get_gid() != "letter"]
    return "text" if texts or ax.get_legend() or ax.tables else "gap"


def _shows_data(ax: Axes, artist: Artist) -> bool:
    if isinstance(artist, Quiver):  # it has neither its paths nor its transform until it is painted
        return artist.get_visible() and artist.N > 0 and not np.all(artist.Umask)
    if not artist.get_visible() or artist.get_transform() in (ax.get_xaxis_transform(), ax.get_yaxis_transform()):
        return False
    if isinstance(artist, Line2D):
        points = np.asarray(artist.get_xydata(), dtype=float)
    elif isinstance(artist, PathCollection):
        points = np.ma.filled(np.ma.asarray(artist.get_offsets(), dtype=float), np.nan)
    elif isinstance(artist, Patch):
        return bool(np.isfinite(artist.get_path().vertices).any())
    elif isinstance(artist, Collection) and not isinstance(artist, QuadMesh):
        return any(np.isfinite(path.vertices).any() for path in artist.get_paths()) or ax.name == "3d"
    else:
        return bool(np.ma.masked_invalid(artist.get_array()).count())  # type: ignore[attr-defined]
    if ax.name != "rectilinear":
        return bool(np.isfinite(points).all(axis=1).any())
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    return bool(((points >= low) & (points <= high)).all(axis=1).any())
