"""A request that cannot be parsed never reaches the app, and gets its problem document here."""

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from morphomodes_platform.http.problems import problem


class Protocol(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        detail = (
            "The request is not valid HTTP, or its address is over 65,535 characters long. "
            "Shorten long lists in it: `drop_tracks` takes ranges, such as 100-145."
        )
        answer = problem(400, "bad-request", detail, {"Connection": "close"})
        headers = b"".join(b"%b: %b\r\n" % pair for pair in answer.raw_headers)
        self.transport.write(STATUS_LINE[400] + headers + b"\r\n" + answer.body)
        self.transport.close()
