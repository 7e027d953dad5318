"""What a table's cells mean: names however they were typed, and numbers with either decimal mark."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from numbers import Real

import pandas as pd

from trialwise.readers._request import ReadError

MISSING = ["", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "None", "null", "NULL"]

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMERIC = re.compile(r"[+-]?[\d.,' ]*\d[\d.,' ]*([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}


def clean_name(cell: object, decimal: str | None = None) -> str:
    """A unit, trial or label as text. 12.0 is 12, but 007 and 1.10 stay as they are."""
    if pd.isna(cell):
        return ""
    text = re.sub(r"\x1b\[[\d;]*m", "", cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))
    text = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ufeff]", " ", unicodedata.normalize("NFC", text)).split())
    text = text.translate(_FULL_WIDTH)
    if decimal == "," and re.fullmatch(r"-?\d+,\d+", text):
        text = text.replace(",", ".")
    if re.fullmatch(r"-?\d(\.\d+)?[eE][+-]\d\d", text):  # as numpy.savetxt writes every number
        text = repr(float(text))
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def usual_spellings(names: list[str], counts: Iterable[int]) -> dict[str, str]:
    """Which of left, Left and LEFT is the commonest. A and a, or AAB and AAb, may well be two stimuli."""
    rows: Counter[str] = Counter()
    for name, count in zip(names, counts, strict=True):
        rows[name] += count
    usual: dict[str, str] = {}
    words = [
        name for name in rows if len(name) > 2 and name in (name.lower(), name.upper(), name.title(), name.capitalize())
    ]
    for name in sorted(words, key=lambda name: (rows[name], name)):
        usual[name.lower()] = name
    return {name: usual[name.lower()] for name in words if name != usual[name.lower()]}


def natural_key(name: str) -> tuple[object, ...]:
    """Numbers by value, and then names with u2 before u10."""
    if _NUMBER.fullmatch(name):
        return (0, float(name), name)
    return (1, [int(part) if i % 2 else part.casefold() for i, part in enumerate(re.split(r"(\d+)", name))], name)


def decimal_mark(cells: Iterable[object], delimiter: str, place: str) -> str | None:
    """The mark that these cells prove, or that the delimiter makes plain. None if they hold no mark."""
    texts = [_plain(cell) for cell in cells if isinstance(cell, str)]
    numbers = list(filter(_NUMERIC.fullmatch, texts))
    marked = {mark: [text for text in numbers if mark in text] for mark in ".,"}
    proofs: dict[str, str] = {}
    for mark, other in (".,", ",."):
        proof = next((text for text in marked[mark] if not _GROUPED[other].fullmatch(text)), None)
        if proof:
            proofs[mark] = proof
    if len(proofs) == 2:
        raise ReadError(f"{place} has both decimal marks, as in {proofs['.']} and {proofs[',']}. Use one throughout.")
    if proofs:
        return next(iter(proofs))
    usual, unusual = ",." if delimiter == ";" else ".,"
    if marked[unusual]:
        raise ReadError(
            f"{place}: in {marked[unusual][0]}, the mark may separate decimals or thousands. "
            "Name the decimal mark with the option `decimal`."
        )
    return usual if marked[usual] else None


def to_number(cell: object, decimal: str | None) -> float | None:
    """NaN for an empty cell, and None for one that is no finite number."""
    if isinstance(cell, Real):
        return None if math.isinf(cell) else float(cell)
    text = "" if pd.isna(cell) else _plain(str(cell))
    if text in MISSING:
        return math.nan
    decimal = decimal or "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def is_number(cell: object) -> bool:
    """With either decimal mark."""
    numbers = (to_number(cell, mark) for mark in ".,")
    return any(number is not None and not math.isnan(number) for number in numbers)


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").strip()
