"""A text file's bytes as UTF-8 with plain line ends."""

import codecs
import re
from pathlib import Path

import charset_normalizer

from trialwise.readers._request import ReadError, Request

MAX_TEXT_BYTES = 2**30

_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_NOT_TEXT = (
    "is not in a known format: it holds binary data, or text in an encoding that needs the option `encoding` "
    "(such as gbk, cp932 or utf-16-le). Save an Excel workbook as .xlsx. For Kilosort and suite2p, name the folder."
)


def read_text(path: Path, request: Request) -> bytes:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ReadError(f"{path.name} is over the limit of 1 GiB for a text file. Save it as NWB or NPZ.")
    content = _as_utf8(path.read_bytes(), path.name, request).removeprefix(codecs.BOM_UTF8)
    start = content[:4096]
    allowed = 0 if b"\0" in start else 0.03 * len(start)
    if len(_CONTROL_CHARACTER.findall(start)) > allowed:
        raise ReadError(f"{path.name} {_NOT_TEXT}")
    if b"\0" in content:
        content = content.replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    if b"\r" in content:  # Windows doubles it where a program wrote its own, and old Macs write it alone
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _as_utf8(content: bytes, name: str, request: Request) -> bytes:
    if request.options.encoding:
        try:
            return content.removeprefix(codecs.BOM_UTF8).decode(request.options.encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise ReadError(f"{name} cannot be read with this `encoding`: {error}") from None
    # A table has too few words to be judged as prose: judged so, µV turns Chinese and valid UTF-8 turns Korean.
    # So the sample is one character, no sample is too odd, and the first encoding that fits every byte is taken.
    match = charset_normalizer.from_bytes(
        content,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=100,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise ReadError(f"{name} {_NOT_TEXT}")
    if match.encoding == "cp1252":
        request.note(f"{name} is not UTF-8, and was read as cp1252. If names look wrong, set the option `encoding`.")
    return content if match.encoding == "utf_8" else match.output()
