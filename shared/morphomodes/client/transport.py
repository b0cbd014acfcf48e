"""Requests that are safe to repeat, and are repeated when the network or the server falters."""

import hashlib
import os
import random
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import httpx

from morphomodes.client.errors import ServerError, Unreachable
from morphomodes.core.errors import ParameterError
from morphomodes.core.files import sha256_of, whole_file
from morphomodes.core.version import __version__

_Result = TypeVar("_Result")
_PASSING = (429, 502, 503, 504)
_ANSWER_WITHIN, _CONNECT_WITHIN = 120.0, 10.0  # seconds
_FIRST_CONTACT = 3.0  # seconds of patience with a server that has never answered, whose address may be mistyped


class _Damaged(Exception):
    """A download does not have its checksum."""


class Transport:
    def __init__(self, server: str, key: str, patience: Callable[[], float]) -> None:
        try:
            url = httpx.URL(server)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise ParameterError(f"The server is {server!r}. Give an address such as http://127.0.0.1:8000")
        if not (key.isascii() and key.isprintable()):
            raise ParameterError("The API key holds characters that no key has. Copy it again.")
        self._server, self._patience, self._has_answered = server, patience, False
        self._downloaded: dict[Path, str] = {}
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {key}", "User-Agent": f"morphomodes/{__version__}"},
            timeout=httpx.Timeout(_ANSWER_WITHIN, connect=_CONNECT_WITHIN),
            trust_env=url.host not in ("127.0.0.1", "localhost", "::1"),  # no proxy can reach this machine's loopback
        )

    def close(self) -> None:
        self._http.close()

    def call(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        json: Mapping[str, Any] | None = None,
        body: Callable[[], Iterable[bytes]] | None = None,
        headers: Mapping[str, str] | None = None,
        seconds: float = _ANSWER_WITHIN,
    ) -> httpx.Response:
        """Every POST carries an Idempotency-Key, the same on each try. `body` gives the content anew for each."""
        sent = {"Idempotency-Key": secrets.token_hex(16)} if method == "POST" else {}
        sent |= headers or {}

        def once() -> httpx.Response:
            content, timeout = body() if body else None, httpx.Timeout(seconds, connect=_CONNECT_WITHIN)
            return self._checked(
                self._http.request(
                    method, path, params=_given(query), json=json, content=content, headers=sent, timeout=timeout
                )
            )

        return self._repeating(once)

    def download(self, path: str, target: Path, query: Mapping[str, Any] | None = None, *, overwrite: bool) -> None:
        """Stream to a file, which appears only when it is whole and has the checksum that the server gave."""
        existed = os.path.lexists(target)
        present = sha256_of(target) if not overwrite and target.is_file() and target.stat().st_size else None

        def check_loss(coming: str) -> None:
            if present and present not in coming and present != self._downloaded.get(target.absolute()):
                raise ParameterError(f"{target} exists, with other content. Choose another name, or remove it.")

        def once() -> str:
            with self._http.stream("GET", path, params=_given(query)) as response:
                digest, promised = hashlib.sha256(), self._checked(response).headers.get("ETag")
                if promised:
                    check_loss(promised)
                with whole_file(target, replace=overwrite or existed) as file:
                    for chunk in response.iter_bytes(2**20):
                        digest.update(chunk)
                        file.write(chunk)
                    if promised and digest.hexdigest() not in promised:
                        raise _Damaged("a download arrived damaged")
                    check_loss(digest.hexdigest())
            return digest.hexdigest()

        self._downloaded[target.absolute()] = self._repeating(once)

    def _checked(self, response: httpx.Response) -> httpx.Response:
        self._has_answered = True
        if not response.is_success:
            response.read()
            raise httpx.HTTPStatusError("refused", request=response.request, response=response)
        return response

    def _repeating(self, once: Callable[[], _Result]) -> _Result:
        failing_since, pause = None, 0.2
        while True:
            try:
                return once()
            except httpx.HTTPStatusError as error:
                failure: Exception = self._refusal(error.response)
                if error.response.status_code not in _PASSING:
                    raise failure from None
                asked = error.response.headers.get("Retry-After", "")
                wait = float(asked) if asked.isdecimal() else pause
            except (httpx.TransportError, _Damaged) as error:
                cause = str(error) or type(error).__name__
                failure = Unreachable(
                    f"{self._server} does not answer ({cause}). Check the address, and that it is running."
                )
                wait = pause
            failing_since = failing_since or time.monotonic()
            patience = self._patience() if self._has_answered else min(self._patience(), _FIRST_CONTACT)
            if time.monotonic() + wait - failing_since > patience:
                raise failure
            time.sleep(wait * random.uniform(1, 1.25))  # so that many clients do not come back together
            pause = min(2 * pause, 5.0)

    def _refusal(self, response: httpx.Response) -> ServerError:
        try:
            problem = response.json()
            return ServerError(response.status_code, problem["code"], problem["detail"])
        except (ValueError, KeyError, TypeError):
            moved = f" It points to {response.headers['Location']}." if response.has_redirect_location else ""
            detail = (
                f"{self._server} answered {response.status_code} {response.reason_phrase}.{moved} Check the address."
            )
            return ServerError(response.status_code, "not-morphomodes", detail)


def _given(query: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (query or {}).items() if value is not None}
