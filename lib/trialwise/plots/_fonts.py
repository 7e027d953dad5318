"""The typefaces of figures."""

import io
import re
from contextlib import suppress
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager

from trialwise._base.files import write_atomically
from trialwise._base.paths import cache_dir

_WHOLE = "DejaVu Sans"  # ships with matplotlib, so figures look alike everywhere
# A PDF holds only the letters that it uses. Picking them from 6,000 takes longer than drawing the figure, so the
# usual ones come from a small copy of the font.
_SMALL = "DejaVu Sans Small"
_USUAL_LETTERS = [*range(0x20, 0x7F), *range(0xA0, 0x100), *map(ord, "αβγδεθλμπρστφχωΔ–—‘’“”…−≈≤≥→")]
# It has no Chinese, Japanese or Korean. Those letters come from whichever of these the computer has.
_FURTHER = re.compile("Noto Sans CJK|Source Han Sans|WenQuanYi|Arial Unicode|Hiragino Sans|YaHei|Yu Gothic|Malgun")
_FAMILY_NAME = 1  # its number among a font's names


def font_families() -> list[str]:
    """In the order in which a letter is looked for."""
    further = sorted(filter(_FURTHER.search, font_manager.get_font_names()))
    families = [_WHOLE, *further[:4]]
    with suppress(OSError):  # a cache that cannot be written costs only time
        for file in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf", "DejaVuSans-Oblique.ttf"):
            _offer_small_copy(file)
        families.insert(0, _SMALL)
    return families


def _offer_small_copy(file: str) -> None:
    path = cache_dir() / "fonts" / f"{mpl.__version__}-{len(_USUAL_LETTERS)}-{file}"
    if not path.is_file():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _small_copy(Path(mpl.get_data_path(), "fonts", "ttf", file)))
    if all(font.fname != str(path) for font in font_manager.fontManager.ttflist):
        font_manager.fontManager.addfont(path)


def _small_copy(whole: Path) -> bytes:
    """It keeps its PostScript name, by which an editor of PDFs finds the whole font."""
    from fontTools import subset

    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True, name_IDs=[0, 1, 2, 6])
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    subsetter, copy = subset.Subsetter(options), io.BytesIO()
    subsetter.populate(unicodes=_USUAL_LETTERS)
    with subset.load_font(whole, options) as font:
        subsetter.subset(font)
        for name in font["name"].names:
            if name.nameID == _FAMILY_NAME:
                name.string = _SMALL
        font.save(copy)
    return copy.getvalue()
