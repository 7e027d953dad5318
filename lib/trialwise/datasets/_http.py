"""Files by plain requests, one each."""

from collections.abc import Iterator
from functools import partial

import requests
from urllib3.exceptions import ProtocolError, ReadTimeoutError

from trialwise.datasets import _retry
from trialwise.datasets._retry import TransferError, error_for, persistently


def files_by_http(addresses: dict[str, str], lost_hosts: dict[str, str]) -> Iterator[tuple[str, bytes]]:
    """Each file with its content. One that fails does not cost the others: the error comes last."""
    errors = []
    with requests.Session() as session:
        for file, url in addresses.items():
            received = bytearray()
            try:
                while not persistently(partial(_receive, session, url, received), url, lost_hosts):
                    pass
            except TransferError as error:
                errors.append(error)
                if sum(each.kind != "refused" for each in errors) > 1:  # the fault is the server's, not a file's
                    break
            else:
                yield file, bytes(received)
    if errors:
        raise errors[0]


def _receive(session: requests.Session, url: str, received: bytearray) -> bool:
    """Add to `received`, and return whether it is whole. A break after some progress costs no attempt."""
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={len(received)}-"} if received else {})
    before, resumable = len(received), False
    try:
        with session.get(url, headers=headers, stream=True, timeout=(_retry.CONNECT_S, _retry.SILENCE_S)) as reply:
            resumable = reply.status_code == 206 and reply.headers.get("Content-Range", "").startswith(
                f"bytes {before}-"
            )
            if reply.status_code in (200, 206, 416) and not resumable:
                received.clear()
                if reply.status_code != 200:
                    raise TransferError("passing", "could not resume the transfer")
            if not reply.ok:
                raise error_for(reply.status_code, reply.headers.get("Retry-After"))
            for chunk in reply.iter_content(1 << 14):
                received += chunk
    except requests.RequestException as error:
        if resumable and len(received) > before:
            return False
        cause = error.args[0] if error.args else None
        if isinstance(error, requests.ReadTimeout) or isinstance(cause, ReadTimeoutError):
            raise TransferError("stalled", "stopped sending") from None
        if isinstance(error, requests.ConnectionError) and not isinstance(cause, ProtocolError):
            raise TransferError("unreachable", f"could not be reached ({type(error).__name__})") from None
        raise TransferError("passing", "broke the connection off") from None
    return True
