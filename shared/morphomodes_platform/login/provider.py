"""What the provider publishes: its addresses and its signing keys. Each process keeps a copy."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import requests
from joserfc import jwk
from joserfc.errors import JoseError

from morphomodes_platform.errors import Refusal, Unavailable
from morphomodes_platform.login.settings import is_local, is_protected

FRESH, KEPT = 300.0, 24 * 3600.0
"""Seconds after which the copy is renewed, and for which it serves while the provider is down."""
FETCHES, WINDOW = 3, 10.0
"""So many in so many seconds at most, since anybody can send a token with an unknown key."""

_DOWN = "The login provider does not answer as it should. Try again shortly; if it lasts, tell an administrator."
_ADDRESSES = ("authorization_endpoint", "token_endpoint", "jwks_uri")


@dataclass(frozen=True)
class Published:
    metadata: dict[str, Any]
    keys: list[jwk.Key]
    fetched: float = field(default_factory=time.monotonic)


class Provider:
    def __init__(self, issuer: str) -> None:
        self._issuer = issuer
        self._copy: Published | None = None
        self._trouble: BaseException | None = None
        self._fetches = deque([-math.inf] * FETCHES, FETCHES)
        self._lock, self._waiting = threading.Lock(), threading.Semaphore(8)

    def known(self) -> Published:
        copy = self._copy
        if copy is None or time.monotonic() - copy.fetched > KEPT:
            return self.latest()
        if time.monotonic() - copy.fetched > FRESH and not self._lock.locked():
            with suppress(Unavailable):
                return self.latest()
        return copy

    def latest(self) -> Published:
        """Those who ask together share one fetch. Past the bound, they get the outcome of the last."""
        began = time.monotonic()
        with one_of(self._waiting), self._lock:
            if self._fetches[-1] < began and self._fetches[0] < began - WINDOW:
                try:
                    self._copy, self._trouble = self._fetch(), None
                except Unavailable as error:
                    self._trouble = error.__cause__
                self._fetches.append(time.monotonic())
            if self._trouble or self._copy is None:
                raise Unavailable(_DOWN) from self._trouble
            return self._copy

    def _fetch(self) -> Published:
        with asking(requests.Session(), self._issuer) as (session, options):

            def get(address: str) -> dict[str, Any]:
                response = session.get(address, **options)
                response.raise_for_status()
                return dict(response.json())

            metadata = get(f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")
            if metadata["issuer"] != self._issuer:
                raise ValueError(f"It calls itself {metadata['issuer']!r}. Set MORPHOMODES_OIDC__ISSUER to that.")
            for name in (*_ADDRESSES, *metadata.keys() & {"userinfo_endpoint"}):
                if not is_protected(str(metadata[name])):
                    raise ValueError(f"Its {name} is {metadata[name]!r}, and must use https.")
            keys = []
            for entry in get(metadata["jwks_uri"])["keys"]:
                with suppress(JoseError, ValueError, LookupError):  # one key of a new kind must not hide the others
                    keys.append(jwk.import_key(entry))
            return Published(metadata, keys)


provider_at = cache(Provider)


@contextmanager
def asking(session: Any, issuer: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """A session, and the options of its requests. Silence or nonsense from the provider becomes a 503."""
    session.trust_env = not is_local(issuer)  # a proxy has a loopback of its own
    try:
        with session:
            yield session, {"timeout": 10, "allow_redirects": False, "verify": os.environ.get("SSL_CERT_FILE") or True}
    except Refusal:
        raise
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise Unavailable(_DOWN) from error


@contextmanager
def one_of(places: threading.Semaphore) -> Iterator[None]:
    """A provider that hangs must not hold the threads that callers with API keys need."""
    if not places.acquire(blocking=False):
        raise Unavailable("Many requests are waiting for the login provider. Try again shortly.")
    try:
        yield
    finally:
        places.release()
