"""Writing text: users' labels and file names stay text in figures, Markdown and spreadsheets."""

import difflib
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd


def figure_text(value: object) -> str:
    """Stop matplotlib from reading `$` as mathematics, or hiding a legend entry that starts with `_`."""
    return re.sub("^_", "\u200b_", str(value).replace("$", r"\$"))


def short_names(names: Iterable[object], longest: int = 20) -> list[str]:
    """Names for a figure, cut to about `longest` characters so that no two different ones become alike.

    >>> short_names(["left whisker, day 1, session A", "left whisker, day 2, session A"], 12)
    ['…day 1, ses…', '…day 2, ses…']
    """
    texts = [" ".join(str(name).split()) for name in names]
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        ends = text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"
        alike.setdefault(ends, []).append(text)
    short: dict[str, str] = {}
    for ends, group in alike.items():
        n_shared = len(os.path.commonprefix(group))  # noqa: RUF071 (these are not paths)
        start = max(n_shared - longest // 3, 0)  # a little before they first differ
        parts = [ends] if len(group) == 1 else [_part(text, start, longest - 2) for text in group]
        short |= dict(zip(group, parts, strict=True))
    uses = Counter(short.values())
    numbered = {
        text: part if uses[part] == 1 else f"{part} ({place})" for place, (text, part) in enumerate(short.items(), 1)
    }
    return [figure_text(numbered[text]) for text in texts]


def _part(text: str, start: int, length: int) -> str:
    before = "…" if start else ""
    after = "…" if start + length < len(text) else ""
    return f"{before}{text[start : start + length]}{after}"


def markdown_text(value: object) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~!#]", lambda found: f"&#{ord(found[0])};", " ".join(str(value).split()))


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no text cell starts a spreadsheet formula."""

    def defuse(cell: object) -> object:
        if not isinstance(cell, str) or re.fullmatch(r"-\d+(\.\d+)?", cell):  # a label such as -45 is harmless
            return cell
        return f"'{cell}" if re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell

    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(defuse))
    return safe.rename(columns=defuse).to_csv(index=False, lineterminator="\n")


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def listed(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggestion(wrong: object, names: Iterable[str], plural: str) -> str:
    """A sentence with the name that was probably meant, or else with all of them."""
    names = list(names)
    close = difflib.get_close_matches(str(wrong), names, n=1)
    return f"Did you mean {close[0]}?" if close else f"The {plural} are {', '.join(names)}."


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Of cells that are Markdown already."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def card(title: str, facts: Mapping[str, object]) -> str:
    """How an object shows itself in Jupyter: Markdown, in which every value stays text."""
    return markdown_table([markdown_text(title), ""], ([name, markdown_text(fact)] for name, fact in facts.items()))
