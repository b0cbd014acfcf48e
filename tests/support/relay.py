"""A relay before the real server, which misbehaves as it is told."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def relay(user, tamper=lambda method, path, answer: (answer.status_code, answer.content), refuse=lambda *_: None):
    """Gives its address. `tamper` changes each answer, or returns None to drop the connection.

    `refuse` may give a status and a body for a request, which then does not reach the server.
    """

    class Handler(BaseHTTPRequestHandler):
        def pass_on(self):
            body, headers = self.rfile.read(int(self.headers.get("Content-Length", 0))), {}
            if not (changed := refuse(self.command, self.path)):
                answer = user.request(self.command, self.path, content=body, headers=dict(self.headers))
                changed, headers = tamper(self.command, self.path, answer), answer.headers
            if changed:
                self.send_response(changed[0])
                for name in {"etag", "content-type"} & set(headers):
                    self.send_header(name, headers[name])
                self.end_headers()
                self.wfile.write(changed[1])

        do_GET = do_POST = do_DELETE = pass_on

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
