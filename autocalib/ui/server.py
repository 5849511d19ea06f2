"""The page's HTTP server. Every request is short, so none can hold up the one that stops the robot."""

from __future__ import annotations

import json
import socket
import sys
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple, Protocol
from urllib.parse import parse_qs, unquote

from autocalib.errors import InputError
from autocalib.ui.access import Access, is_same_origin

ACTIONS = ("start", "cancel", "check", "verify", "resume", "apply", "rollback")
"""The page's buttons; each is the service `calibrate/<action>`."""

_FILES = {
    "/": ("page.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
_PAGE_POLICY = "default-src 'self'; img-src 'self' blob: data:; base-uri 'none'; frame-ancestors 'none'"
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
_YEAR = 365 * 86400


class Backend(Protocol):
    """What the page shows and controls. The server calls it from many threads."""

    def status(self) -> Mapping[str, Any] | None:
        """Return the solver's status, or None while it is silent."""

    def call(self, action: str) -> tuple[bool, str]:
        """Call a service, and return soon with whether it was accepted, and a message."""

    def picture(self, camera: str) -> bytes | None:
        """Return a camera's view as JPEG, or None if there is no recent one."""


class _Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    kind: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


class PageServer(ThreadingTCPServer):
    """Serves in a thread of its own from construction until `close`. Port 0 takes any that is free."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, backend: Backend, access: Access, port: int) -> None:
        self.backend, self.access = backend, access
        self.address_family = socket.AF_INET6 if access.address.version == 6 else socket.AF_INET
        try:
            super().__init__((str(access.address), port), _Handler)
        except (OSError, OverflowError) as error:
            problem = f"cannot listen on {access.address}, port {port} ({error})"
            raise InputError("ui", problem, "End what uses it, or give another port or address.") from error
        self.port = int(self.server_address[1])
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    @property
    def url(self) -> str:
        """The address to open, with the token."""
        return self.access.url(self.port)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], ConnectionError):  # tablets come and go
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    server_version, sys_version = "autocalib", ""
    timeout = 10

    def do_GET(self) -> None:
        self._send(self._refusal() or self._login() or self._get(self._route))

    def do_POST(self) -> None:
        self._send(self._refusal() or self._login() or self._post(self._route))

    def log_message(self, *_: Any) -> None:
        """Stay silent: the page polls, and an address may hold the token."""

    @property
    def _route(self) -> str:
        return unquote(self.path.partition("?")[0])

    def _refusal(self) -> _Reply | None:
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not self.server.access.knows_host(hosts[0], self.connection.getsockname()[0]):
            return _Reply(
                HTTPStatus.FORBIDDEN, b"This host name is not known. Add it with --host or 'hosts'."
            )
        is_foreign = not all(
            is_same_origin(origin, hosts[0]) for origin in self.headers.get_all("Origin", [])
        )
        # Another site's <img> sends no Origin. Its link to the page itself is harmless.
        is_embedded = self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if is_foreign or (is_embedded and (self.command, self._route) != ("GET", "/")):
            return _Reply(HTTPStatus.FORBIDDEN, b"Requests from other sites are refused.")
        return None

    def _login(self) -> _Reply | None:
        """Trade a token in the address for a cookie, and turn away whoever has neither."""
        access, name = self.server.access, f"autocalib_{self.server.port}"
        offered = parse_qs(self.path.partition("?")[2]).get("token", [""])[0]
        if access.token and (self.command, self._route) == ("GET", "/") and access.accepts(offered):
            cookie = f"{name}={access.token}; Max-Age={_YEAR}; HttpOnly; SameSite=Lax"
            return _Reply(HTTPStatus.SEE_OTHER, b"", headers={"Location": "./", "Set-Cookie": cookie})
        # http.cookies gives up at the first malformed cookie, which another server on this host may have set.
        cookies = dict(pair.strip().partition("=")[::2] for pair in self.headers.get("Cookie", "").split(";"))
        if access.accepts(cookies.get(name, "")):
            return None
        return _Reply(HTTPStatus.UNAUTHORIZED, b"Open the address that the ui node printed, with its token.")

    def _get(self, route: str) -> _Reply:
        backend = self.server.backend
        folder, _, name = route[1:].partition("/")
        if route in _FILES:
            file, kind = _FILES[route]
            return _Reply(HTTPStatus.OK, files(__package__).joinpath(file).read_bytes(), kind)
        if route == "/status":
            return _json(backend.status())
        if folder == "camera":
            picture = backend.picture(name)
            return (
                _Reply(HTTPStatus.OK, picture, "image/jpeg")
                if picture
                else _Reply(HTTPStatus.NO_CONTENT, b"")
            )
        if folder == "report":
            return _report(backend.status() or {}, name)
        return _Reply(HTTPStatus.NOT_FOUND, b"There is no such page.")

    def _post(self, route: str) -> _Reply:
        action = route.removeprefix("/call/")
        if action == route or action not in ACTIONS:
            return _Reply(HTTPStatus.NOT_FOUND, b"There is no such action.")
        success, message = self.server.backend.call(action)
        return _json({"success": success, "message": message})

    def _send(self, reply: _Reply) -> None:
        self.send_response(reply.status)
        headers = {
            "Content-Type": reply.kind,
            "Content-Length": str(len(reply.body)),
            "Cache-Control": "no-store",
            "Content-Security-Policy": _PAGE_POLICY,
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            **reply.headers,
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body)


def _json(content: object) -> _Reply:
    return _Reply(HTTPStatus.OK, json.dumps(content).encode(), "application/json")


def _report(status: Mapping[str, Any], result_id: str) -> _Reply:
    """Only the solver's history names files; the request merely picks one."""
    folders = {past["id"]: past["path"] for past in status.get("history", ())}
    try:
        page = Path(folders[result_id], "report.html").read_bytes()
    except (KeyError, OSError):
        return _Reply(HTTPStatus.NOT_FOUND, b"That report is not on the machine that serves this page.")
    return _Reply(HTTPStatus.OK, page, _FILES["/"][1], {"Content-Security-Policy": _REPORT_POLICY})
