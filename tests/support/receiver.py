"""A webhook's receiver on loopback, which verifies what it gets with the specification's own library."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from tests.support.waiting import until


@dataclass(frozen=True)
class Call:
    path: str
    headers: dict
    body: bytes

    @property
    def event(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """`answer(call)` gives a status, a status and headers, or the raw answer's pieces. It may take its time."""

    def __init__(self, answer, tls):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer, self.calls, self.secret, self.closing = answer, [], None, threading.Event()
        self.host = f"127.0.0.1:{self.server_port}"
        """Its entry for MORPHOMODES_WEBHOOKS__HOSTS."""
        self.url = f"{'https' if tls else 'http'}://{self.host}/hook"

    def subscribe(self, user, project=None, **body):
        """Make its webhook, by default in the user's own project, and return that webhook's path."""
        path = f"/v1/projects/{project or user.ok('GET', '/v1/me')['default_project']}/webhooks"
        made = user.ok("POST", path, json={"url": self.url, **body})
        self.secret = made["secret"]
        return f"{path}/{made['id']}"

    def events(self):
        """Each event once, in the order of arrival. Raises if the signature of any call is wrong."""
        verified = {}
        for call in list(self.calls):
            verified[call.headers["webhook-id"]] = Webhook(self.secret).verify(call.body, call.headers)
        return list(verified.values())

    def wait_for(self, count, seconds=60):
        until(lambda: len(self.events()) >= count, f"{count} events", seconds)
        return self.events()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        size = int(self.headers.get("Content-Length", 0))
        call = Call(self.path, {name.lower(): value for name, value in self.headers.items()}, self.rfile.read(size))
        if len(call.body) < size:  # its sender was killed
            return
        self.server.calls.append(call)
        answer = self.server.answer(call)
        with suppress(OSError):
            for piece in _head(answer) if isinstance(answer, int | tuple) else answer:
                self.wfile.write(piece)

    do_GET = do_POST  # what a redirect would make of it


def _head(answer):
    status, headers = answer if isinstance(answer, tuple) else (answer, {})
    lines = [f"HTTP/1.0 {status} Answer", *(f"{name}: {value}" for name, value in headers.items())]
    return ["\r\n".join([*lines, "", ""]).encode()]


@contextmanager
def receiving(answer=lambda call: 204, tls=None):
    with Receiver(answer, tls) as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.closing.set()
            receiver.shutdown()


def cancelled(user, **query):
    """Cause one event on a site without workers, and return the id of its item."""
    upload = user.upload(b"x", **query)
    user.ok("POST", f"/v1/jobs/{upload['job']['id']}/cancel")
    return upload["id"]
