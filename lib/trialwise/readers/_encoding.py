"""A text file's bytes as UTF-8 with plain line ends."""

import codecs
import re
from pathlib import Path

from trialwise.readers._request import ReadError, Request

MAX_TEXT_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western words have an accent here and there. Other scripts give runs of high bytes, and so does UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81-\x83\x8d\x8f\x90\x9d]")


def read_text(path: Path, request: Request) -> bytes:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ReadError(f"{path.name} is over the limit of 1 GiB for a text file. Save it as NWB or NPZ.")
    content = path.read_bytes()
    encoding = _marked_encoding(content)
    if not encoding and len(re.findall(rb"[\x00-\x08\x0e-\x1a]", content[:4096])) > 0.03 * len(content[:4096]):
        raise ReadError(f"{path.name} is not a text table: it holds binary data")
    if encoding:
        content = content.decode(encoding).encode()
    elif not content.isascii():
        content = _from_code_page(content, path.name, request)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b"") if b"\0" in content else content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2], content[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return None


def _from_code_page(content: bytes, name: str, request: Request) -> bytes:
    try:
        content.decode()
        return content
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    encoding = request.options.encoding
    if encoding is None:
        if _NOT_WESTERN.search(content):
            raise ReadError(
                f"{name}, line {line}: the text is neither UTF-8 nor plainly Western European. Name its code page "
                "with the option `encoding` (such as cp1251, gbk or cp932), or save it as UTF-8."
            )
        encoding = "cp1252"
        request.note(f"{name} is not UTF-8, and was read as cp1252. If names look wrong, set the option `encoding`.")
    try:
        return content.decode(encoding).encode()
    except (LookupError, UnicodeDecodeError) as error:
        raise ReadError(f"{name} cannot be read with this `encoding`: {error}") from None
