"""The page's HTTP server. Clients ask for each picture, so nothing queues for a slow one."""

import asyncio
import errno
import logging
import secrets
import threading
import time
from collections.abc import Callable
from importlib.resources import files
from ipaddress import IPv4Address
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets
from tornado.web import Application, Finish, HTTPError, RequestHandler

from mirror_calibration.errors import InputError
from mirror_calibration.nodes.web.session import ACTIONS, MOST_CLIENTS, Session

MOST_CONNECTIONS = 64
_FILES = {
    "": ("index.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    "page.js": ("page.js", "text/javascript"),
}
_NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_PAGE_POLICY = (
    f"{_NOTHING}; script-src 'self'; style-src 'self'; connect-src 'self'; img-src blob: data:"
)
_REPORT_POLICY = f"{_NOTHING}; style-src 'unsafe-inline'; img-src data:; sandbox"


class PageServer:
    """Serves beneath `/TOKEN/`, on a thread of its own. `report` returns the last solve's."""

    def __init__(
        self, address: IPv4Address, port: int, session: Session, report: Callable[[], bytes | None]
    ) -> None:
        try:
            self._sockets = bind_sockets(port, str(address))
        except OSError as error:
            advice = {
                errno.EADDRINUSE: "another program uses that port; stop it, or set web_port",
                errno.EADDRNOTAVAIL: "web_address must be one of this computer's, or 0.0.0.0",
                errno.EACCES: "set a web_port above 1023",
            }.get(error.errno or 0, error.strerror)
            raise InputError(f"cannot serve the page on {address}:{port}: {advice}") from None
        self.port: int = self._sockets[0].getsockname()[1]
        self.token = secrets.token_urlsafe(16)
        routes: list[Any] = [
            (r"/[^/]+/(|page\.css|page\.js)", _File),
            (r"/[^/]+/state", _State),
            (r"/[^/]+/picture", _Picture),
            (r"/[^/]+/report", _Report),
            (rf"/[^/]+/({'|'.join(ACTIONS)})", _Button),
        ]
        self._application = Application(
            routes, default_handler_class=_Unknown, log_function=lambda _: None,
            token=self.token, session=session, report=report,
        )  # fmt: skip
        threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True).start()

    async def _serve(self) -> None:
        server = _LimitedServer(
            self._application, idle_connection_timeout=10, body_timeout=10,
            max_header_size=2**14, max_body_size=2**10, max_buffer_size=2**16,
        )  # fmt: skip
        server.add_sockets(self._sockets)
        await asyncio.Event().wait()


class _LimitedServer(HTTPServer):
    """The oldest connection gives way, so that those of vanished clients lock nobody out."""

    _streams: tuple[IOStream, ...] = ()

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self._streams = (*(other for other in self._streams if not other.closed()), stream)
        if len(self._streams) > MOST_CONNECTIONS:
            self._streams[0].close()
        super().handle_stream(stream, address)


class _Guarded(RequestHandler):
    @property
    def session(self) -> Session:
        return self.settings["session"]

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.set_header("Content-Security-Policy", _PAGE_POLICY)
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")

    def prepare(self) -> None:
        given = self.request.path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(), self.settings["token"].encode()):
            self.refuse(403, "Open the link that the terminal shows. It is new at each start.")
        # Browsers name the origin of every POST, and of every script's request to another site.
        own = f"http://{self.request.host}"
        if self.request.headers.get("Origin", own if self.request.method == "GET" else "") != own:
            self.refuse(403, "Only the page itself may ask that.")

    def refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        raise Finish(why)

    def admit(self) -> None:
        if not self.session.admit(self.get_query_argument("client", "")):
            self.refuse(503, f"{MOST_CLIENTS} pages are open already. Close one.")

    def log_exception(self, typ: Any, value: Any, tb: Any) -> None:
        """Tornado's own would log the URL, and with it the token."""
        if not isinstance(value, HTTPError):
            logging.warning("the page's server: %s: %s", typ.__name__, value)


class _Unknown(_Guarded):
    def get(self) -> None:
        if self.request.path.count("/") > 1:
            self.refuse(404, "There is no such page.")
        self.redirect(f"/{self.settings['token']}/")


class _File(_Guarded):
    def get(self, name: str) -> None:
        file, kind = _FILES[name]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.write((files(__package__) / "page" / file).read_bytes())


class _State(_Guarded):
    def get(self) -> None:
        self.admit()
        self.write(self.session.state())


class _Picture(_Guarded):
    async def get(self) -> None:
        """The latest, unless its number is `shown`: then the next, if it comes within a second."""
        self.admit()
        shown, deadline = self.get_query_argument("shown", "0"), time.monotonic() + 1
        while str((picture := self.session.picture).number) == shown:
            if time.monotonic() > deadline:
                self.set_status(204)
                return
            await asyncio.sleep(0.02)
        self.set_header("Content-Type", "image/jpeg")
        self.set_header("Picture-Number", picture.number)
        self.write(picture.jpeg)


class _Report(_Guarded):
    def get(self) -> None:
        if (report := self.settings["report"]()) is None:
            self.refuse(404, "There is no report of the last solve in this node's output_dir.")
        self.set_header("Content-Type", "text/html; charset=utf-8")
        self.set_header("Content-Security-Policy", _REPORT_POLICY)
        self.write(report)


class _Button(_Guarded):
    async def post(self, action: str) -> None:
        success, message = await asyncio.wrap_future(self.session.press(action))
        self.write({"success": success, "message": message})
