"""Writing text: users' labels and file names stay text in figures, Markdown and spreadsheets."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd


def figure_text(value: object) -> str:
    """Stop matplotlib from reading `$` as mathematics, or hiding a legend entry that starts with `_`."""
    return re.sub("^_", "\u200b_", str(value).replace("$", r"\$"))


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
