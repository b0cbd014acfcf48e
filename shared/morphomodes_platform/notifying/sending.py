"""One signed request, to the Standard Webhooks specification.

It goes over a bare connection, which knows no proxy and follows no redirect. Of the answer only the status and
Retry-After are kept, and errors are put in our own words, so that users cannot read a host through its webhook.
"""

import os
import socket
import ssl
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from http.client import HTTPException

import certifi
from standardwebhooks import Webhook as Signer
from urllib3 import Retry, exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection

from morphomodes.core.version import __version__
from morphomodes_platform.notifying.addresses import Address
from morphomodes_platform.notifying.settings import WebhookSettings

_LONGEST_REST = 6 * 3600  # seconds
_CAUSES: dict[type[Exception], str] = {
    exceptions.NameResolutionError: "The host's name was not found. Check its spelling.",
    exceptions.NewConnectionError: "No connection could be made. Check that the receiver runs, and can be reached.",
    ssl.SSLCertVerificationError: "Its certificate is not trusted. Ask the operator to set SSL_CERT_FILE.",
    ssl.SSLError: "TLS failed. Check that this port speaks https.",
    Exception: "The receiver closed the connection, or did not answer in HTTP. Look at its log.",
}


@dataclass(frozen=True)
class Outcome:
    status: int | None = None
    error: str | None = None
    """None if it was delivered."""
    retry_after: float = 0


def refusal(address: Address, settings: WebhookSettings) -> str | None:
    """Why nothing may be sent there, if that is so."""
    if address.is_among(settings.hosts):
        return None
    return (
        f"This server sends no webhooks{f' to {address.scheme}://{address.authority}' if settings.hosts else ''}. "
        f"Ask its operator to add {address.authority} to MORPHOMODES_WEBHOOKS__HOSTS."
    )


def send(url: str, secret: str, event_id: str, body: str, settings: WebhookSettings) -> Outcome:
    address, now, deadline = Address.parse(url), datetime.now(UTC), time.monotonic() + settings.timeout
    if refused := refusal(address, settings):
        return Outcome(error=refused)
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"morphomodes/{__version__}",
        "Connection": "close",
        "webhook-id": event_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Signer(secret).sign(event_id, now, body),
    }
    try:
        with closing(_connection(address, settings.timeout)) as connection:
            outcome = _exchange(connection, address.target, headers, body.encode(), deadline)
    except (OSError, ValueError, HTTPException, exceptions.HTTPError) as error:
        outcome = Outcome(error=next(words for kind, words in _CAUSES.items() if isinstance(error, kind)))
    if time.monotonic() >= deadline:
        return Outcome(error=f"There was no answer within {settings.timeout:g} s. Answer first, and work afterwards.")
    return outcome


def _connection(address: Address, timeout: float) -> HTTPConnection:
    host = address.host.strip("[]")
    if address.scheme == "http":
        return HTTPConnection(host, address.port, timeout=timeout)
    return HTTPSConnection(host, address.port, timeout=timeout, ssl_context=_trust(os.environ.get("SSL_CERT_FILE")))


@cache
def _trust(authority: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=certifi.where())
    if authority:
        context.load_verify_locations(authority)
    return context


def _exchange(
    connection: HTTPConnection, target: str, headers: dict[str, str], body: bytes, deadline: float
) -> Outcome:
    connection.connect()
    if (left := deadline - time.monotonic()) <= 0:  # another process may be about to take over
        raise TimeoutError
    # A socket's timeout starts again with every byte, so it would never end an answer that dribbles.
    alarm = threading.Timer(left, _cut, [connection.sock])
    alarm.daemon = True
    alarm.start()
    try:
        connection.request("POST", target, body, headers, preload_content=False)
        with closing(connection.getresponse()) as answer:
            return _judge(answer.status, answer.headers.get("Retry-After", "0"))
    finally:
        alarm.cancel()


def _cut(line: socket.socket) -> None:
    with suppress(OSError):
        socket.socket.shutdown(line, socket.SHUT_RDWR)  # beneath TLS, which another thread is reading


def _judge(status: int, retry_after: str) -> Outcome:
    if 200 <= status < 300:
        return Outcome(status)
    advice = "Redirects are not followed: make a webhook with the final address." if status // 100 == 3 else ""
    seconds = 0.0
    with suppress(exceptions.InvalidHeader, ValueError, OverflowError):
        seconds = min(Retry().parse_retry_after(retry_after), _LONGEST_REST)
    return Outcome(status, f"The receiver answered {status}. {advice or 'Look at its log.'}", seconds)
