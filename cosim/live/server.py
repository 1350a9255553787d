"""An HTTP server on loopback that answers only those who hold its token."""

import secrets
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self, TypeAlias
from urllib.parse import parse_qs, urlsplit

from cosim.errors import InputError

# Given a request's body, gives the type and the content of the answer.
Route: TypeAlias = Callable[[bytes], tuple[str, bytes]]

# Any port will do with these names, so that the page also works through an ssh tunnel.
_OWN_NAMES = ("127.0.0.1", "localhost", "::1")
_LONGEST_BODY, _MOST_CONNECTIONS, _IDLE_SECONDS = 1 << 14, 64, 10


class Server(ThreadingHTTPServer):
    """`routes` maps a method and a path to its answer. Each connection has its own thread."""

    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, routes: Mapping[tuple[str, str], Route]) -> None:
        try:
            super().__init__(("127.0.0.1", 0), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on loopback: {error.strerror}. Leave out --live.") from None
        self.routes, self.token = routes, secrets.token_urlsafe(24)
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"
        self._connections: set[Any] = set()

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """The run must not run out of threads or descriptors because of its page."""
        self._connections.add(request)
        return len(self._connections) <= _MOST_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away in mid-answer is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", _IDLE_SECONDS, True

    def do_GET(self) -> None:
        address, length = urlsplit(self.path), self.headers.get("Content-Length", "0")
        if refusal := self._refusal(parse_qs(address.query).get("token", [""])[0]):
            self._refuse(HTTPStatus.FORBIDDEN, refusal)
        elif (route := self.server.routes.get((self.command, address.path))) is None:
            self._refuse(HTTPStatus.NOT_FOUND, "There is nothing of that name.")
        elif not length.isdecimal() or int(length) > _LONGEST_BODY:
            self._refuse(HTTPStatus.BAD_REQUEST, f"A request holds at most {_LONGEST_BODY} bytes.")
        else:
            try:
                self._answer(HTTPStatus.OK, *route(self.rfile.read(int(length))))
            except InputError as error:
                self._refuse(HTTPStatus.BAD_REQUEST, str(error))

    do_POST = do_GET

    def _refusal(self, token: str) -> str | None:
        """Another site's page shows in the origin or, if its name was pointed at loopback, in the host."""
        host = self.headers.get("Host", "")
        if urlsplit(f"//{host}").hostname not in _OWN_NAMES:
            return "This page is served only as 127.0.0.1 or localhost."
        if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "Other sites cannot use this page."
        if not secrets.compare_digest(token.encode(), self.server.token.encode()):
            return "The token is missing or wrong. Open the whole address that `cosim run --live` printed."
        return None

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self.close_connection = True  # The body may not have been read.
        self._answer(status, "text/plain", reason.encode(errors="replace"))

    def _answer(self, status: HTTPStatus, kind: str, content: bytes) -> None:
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(content)),
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
            "Connection": "close" if self.close_connection else "keep-alive",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        """An address holds the token, so none is logged."""
