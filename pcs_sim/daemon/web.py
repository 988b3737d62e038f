"""A read-only status page, on threads of its own so that no client can hold the control loop."""

import ipaddress
import json
import logging
import socket
import socketserver
import sys
import threading
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pcs_sim.config import WebTable
from pcs_sim.errors import InputError
from pcs_sim.health import Cause, Health, Live, view
from pcs_sim.report import store_report
from pcs_sim.store import Store

log = logging.getLogger(__name__)

MOST_CLIENTS = 16
CLIENT_TIMEOUT_S = 10
STOP_POLL_S = 0.5
NO_METRICS = "/metrics needs pip install 'pcs-sim[metrics]', or web.metrics = false"
HTML, JSON, TEXT = (
    f"{kind}; charset=utf-8"
    for kind in ("text/html", "application/json", "text/plain; version=0.0.4")
)


class _Handler(BaseHTTPRequestHandler):
    server: "WebServer"
    timeout = CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.MISDIRECTED_REQUEST, "Use localhost or 127.0.0.1")
            return
        try:
            found = self.server.content(self.path.partition("?")[0])
        except InputError as error:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, explain=str(error))
            return
        if found is None:
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", found[0])
        self.send_header("Content-Length", str(len(found[1])))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(found[1])

    def log_message(self, format: str, *arguments: Any) -> None:
        pass  # A scrape a minute would fill the journal.


class WebServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False

    def __init__(self, settings: WebTable, folder: Path, live: Live) -> None:
        self._has_metrics = settings.metrics and find_spec("prometheus_client") is not None
        self._settings, self._folder, self._live = settings, folder, live
        self._places = threading.BoundedSemaphore(MOST_CLIENTS)
        self._one_at_a_time = threading.Lock()
        self._page: tuple[object, bytes] = (None, b"")
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            super().__init__((settings.host, settings.port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {settings.host}:{settings.port}: {error}") from None
        self._on_loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        threading.Thread(target=self.serve_forever, args=(STOP_POLL_S,), daemon=True).start()
        log.info("status page on %s port %d", *self.server_address[:2])
        lack = NO_METRICS if settings.metrics and not self._has_metrics else None
        if live.note(Cause.WEB, lack) and lack:
            log.error("%s", lack)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answers_to(self, host: str) -> bool:
        """On loopback, a foreign name means that some web page has pointed its own name at us."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or "localhost"
            if name in ("localhost", self._settings.host) or ipaddress.ip_address(name).is_loopback:
                return True
        return not self._on_loopback

    def content(self, path: str) -> tuple[str, bytes] | None:
        is_metrics = path == "/metrics" and self._has_metrics
        if not is_metrics and path not in ("/", "/report.html", "/status.json"):
            return None
        with self._one_at_a_time:  # So that a crowd takes no more of the processor than one.
            return view(self._folder, self._live, partial(self._render, path))

    def _render(self, path: str, store: Store, health: Health) -> tuple[str, bytes]:
        if path == "/metrics":
            from pcs_sim.daemon.metrics import scrape

            return TEXT, scrape(health)
        if path == "/status.json":
            results = [result.to_dict() for result in health.results]
            return JSON, json.dumps({"results": results, **health.to_dict()}).encode()
        if self._page[0] != health:
            self._page = (health, store_report(store, health).encode())
        return HTML, self._page[1]

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        is_the_clients = isinstance(sys.exception(), OSError)  # It went away, or dawdled.
        log.log(
            logging.DEBUG if is_the_clients else logging.ERROR, "a request failed", exc_info=True
        )
