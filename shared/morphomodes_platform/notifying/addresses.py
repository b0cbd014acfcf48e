"""Where webhooks may go. An address is read once, and the parts that were checked are the ones connected to."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from urllib3.util import parse_url

_PORTS = {"https": 443, "http": 80}
_HOST = r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:.]+\]"
_DOMAIN = r"\*(?:\.[a-z0-9_-]+)*\.[a-z][a-z0-9-]*"  # it ends in a word, so that it matches no IP address
_ENTRY = re.compile(rf"(?:(https?)://)?({_HOST}|{_DOMAIN})(?::(\*|[1-9][0-9]{{0,4}}))?/?")


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    """In lower case, and in brackets if it is an IPv6 address."""
    port: int
    target: str
    """The path and the query."""

    @classmethod
    def parse(cls, url: str) -> Self:
        with suppress(ValueError):
            parts = parse_url(url)
            scheme, host = parts.scheme or "", parts.host or ""
            is_plain = parts.auth is None and parts.port != 0 and not re.search(r"[\s\\\x00-\x1f]", url)
            if is_plain and scheme in _PORTS and re.fullmatch(_HOST, host):
                return cls(scheme, host, parts.port or _PORTS[scheme], parts.request_uri)
        raise ValueError("it must look like https://host:port/path, with no user, password, space or backslash")

    @property
    def authority(self) -> str:
        return self.host if self.port == _PORTS[self.scheme] else f"{self.host}:{self.port}"

    def is_among(self, entries: Iterable[str]) -> bool:
        return any(self._matches(*read_entry(entry)) for entry in entries)

    def _matches(self, scheme: str | None, host: str, port: str | None) -> bool:
        return (
            scheme in (None, self.scheme)
            and (self.host.endswith(host[1:]) if host.startswith("*") else self.host == host)
            and (port or str(_PORTS[self.scheme])) in ("*", str(self.port))
        )


def read_entry(entry: str) -> tuple[str | None, str, str | None]:
    """The scheme, host and port of an entry in the operator's list."""
    found = _ENTRY.fullmatch(entry.lower())
    if not found or (found[3] not in (None, "*") and int(found[3]) > 65535):
        raise ValueError("each must look like host, host:port, host:*, *.domain or https://host, with no path")
    return found[1], found[2], found[3]
