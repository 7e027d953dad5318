"""Trying a request again, for as long as that is likely to help."""

import sys
from collections.abc import Callable
from contextlib import suppress
from time import sleep
from typing import TypeVar
from urllib.parse import urlsplit

from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

Result = TypeVar("Result")

CONNECT_S = 4
SILENCE_S = 20  # after which a transfer counts as stalled
_PAUSES_S = (0.5, 1, 2, 4, 8, 16)
_ATTEMPTS_TO_CONNECT = 3  # a machine without a network should not wait long to learn so
_LONGEST_WAIT_S = 300


class TransferError(Exception):
    """`kind` is unreachable, throttled, stalled, refused (asking again cannot help) or passing."""

    def __init__(self, kind: str, words: str, wait_s: float = 0.0) -> None:
        super().__init__(words)
        self.kind, self.wait_s = kind, wait_s


def error_for(status: int, retry_after: str | None) -> TransferError:
    wait_s = 0.0
    with suppress(InvalidHeader):
        wait_s = Retry().parse_retry_after(retry_after or "0")
    if status == 429 or (wait_s and status in (403, 503)):
        return TransferError("throttled", f"is limiting requests (HTTP {status})", wait_s)
    return TransferError("passing" if status >= 500 or status == 408 else "refused", f"answered HTTP {status}", wait_s)


def persistently(request: Callable[[], Result], url: str, lost_hosts: dict[str, str]) -> Result:
    """`request()`, with doubling pauses, never shorter than the server asks. A host given up joins `lost_hosts`."""
    host = urlsplit(url).netloc
    if host in lost_hosts:
        raise TransferError("refused", lost_hosts[host])
    pauses, unreachable = iter(_PAUSES_S), 0
    while True:
        try:
            return request()
        except TransferError as error:
            unreachable += error.kind == "unreachable"
            pause, too_long = next(pauses, None), error.wait_s > _LONGEST_WAIT_S
            if pause is None or too_long or error.kind == "refused" or unreachable == _ATTEMPTS_TO_CONNECT:
                words = f"{host} {error}" + f" for another {error.wait_s / 60:.0f} minutes" * too_long
                if error.kind in ("unreachable", "throttled", "stalled"):
                    lost_hosts[host] = words
                raise TransferError(error.kind, words) from None
            if (pause := max(pause, error.wait_s)) >= 4:
                print(f"{host} {error}. Trying again in {pause:.0f} s.", file=sys.stderr, flush=True)
            sleep(pause)
