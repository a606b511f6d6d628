"""Serves the page and the metrics from threads of their own, so that no party waits."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from ..agents.errors import InputError
from ..coordinator.deployment.addresses import listen_address
from ..scenarios.messages import at
from .state import RunState


class _Server(ThreadingTCPServer):
    """Not an HTTPServer, which would first look up the machine's name, perhaps for seconds."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, address: str, state: RunState) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        self.state = state
        super().__init__((host.strip("[]"), int(port)), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A browser that leaves in mid-answer is no fault.
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


def is_own_host(header: str | None) -> bool:
    """Refuse any name that a stranger's DNS could point here, to read the page from their site."""
    try:
        host = urlsplit(f"//{header or ''}").hostname or ""
        return host == "localhost" or ip_address(host) is not None
    except ValueError:
        return False


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    # A client that says nothing gives up its thread.
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not is_own_host(self.headers.get("Host")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page by IP address, or as localhost")
        elif path == "/":
            # Matplotlib takes a second to load, which a run that nobody watches is spared.
            from .page import page

            self._send(page(self.server.state).encode(errors="replace"), "text/html; charset=utf-8")
        elif path == "/metrics":
            from .metrics import exposition

            self._send(exposition(self.server.state), "text/plain; version=0.0.4; charset=utf-8")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        pass


@contextmanager
def serving(listen: str, state: RunState) -> Iterator[None]:
    """Serve while the block runs. On a terminal, a result then stays up until Ctrl-C."""
    with at("--dashboard"):
        address = listen_address("127.0.0.1:80", listen)
        assert address is not None
        try:
            server = _Server(address, state)
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None
    url = f"http://{address.replace('0.0.0.0', '127.0.0.1').replace('[::]', '[::1]')}/"
    print(f"The live page is at {url}", file=sys.stderr)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield
        finally:
            if state.snapshot.result and sys.stdout.isatty() and sys.stderr.isatty():
                with suppress(KeyboardInterrupt):
                    print(f"The page stays at {url} until Ctrl-C.", file=sys.stderr)
                    threading.Event().wait()
            server.shutdown()
