"""Runs the relay of a ring file, and follows that file when it is replaced."""

import asyncio
import logging
import os
import resource
import socket
import ssl
from contextlib import suppress
from pathlib import Path

from ...agents.errors import InputError
from ...protocol.links.relay import Relay
from ...protocol.roster import Member
from ...scenarios.messages import at
from .addresses import listen_address, relay_address
from .ringfile import read_members

_LOOK_SECONDS = 1.0

log = logging.getLogger("proxring")


def run_relay(ring_file: Path, listen: str | None, certificate: tuple[Path, Path] | None) -> None:
    """Never returns. `certificate` is the file of a TLS certificate chain, and that of its key."""
    stamps = _Stamps(ring_file), _Stamps(*certificate or ())
    url, members = _read(ring_file)
    with at("--listen"):
        address = listen_address(relay_address(url), listen)
    assert address is not None
    if certificate and not url.startswith("wss:"):
        raise InputError(f"--cert: the parties dial {url} without TLS; write wss:// in {ring_file}")
    tls = _Certificate(*certificate) if certificate else None
    relay = Relay(members)

    async def serve(listener: socket.socket) -> None:
        await relay.serve(listener, tls.context if tls else None)
        log.info("the relay listens on %s for the %d members of %s", address, len(members), url)
        if url.startswith("wss:") and not tls:
            log.warning("without --cert, a web server in front must provide the TLS of %s", url)
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            try:
                if stamps[0].have_changed():
                    _, listed = _read(ring_file)
                    relay.admit_only(listed)
                    log.info("%s has changed, and lists %d members", ring_file, len(listed))
                if tls and stamps[1].have_changed():
                    tls.renew()
                    log.info("the certificate has changed")
            except InputError as error:
                log.warning("%s; the relay goes on as before", error)

    # The relay bounds its connections itself, by a ring file that may grow.
    with suppress(ValueError, OSError):
        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    asyncio.run(serve(_listen(address)))


def _read(ring_file: Path) -> tuple[str, list[Member]]:
    members = read_members(ring_file)
    if members.relay is None:
        raise InputError(f'{ring_file} names no relay; add relay = "wss://HOST" below its format')
    return members.relay, [*members.agents, *filter(None, [members.operator])]


def _listen(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if "[" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {address}: {os.strerror(error.errno or 0)}") from None


class _Stamps:
    def __init__(self, *files: Path) -> None:
        self._files = files
        self._seen = self._look()

    def _look(self) -> list[tuple[int, int, int]]:
        try:
            return [(s.st_ino, s.st_size, s.st_ctime_ns) for s in map(Path.stat, self._files)]
        except OSError:
            return []

    def have_changed(self) -> bool:
        before, self._seen = self._seen, self._look()
        return before != self._seen


class _Certificate:
    def __init__(self, chain: Path, key: Path) -> None:
        self._files = chain, key
        self.context = self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))

    def renew(self) -> None:
        # A load that fails halfway spoils its context, so another one is tried first.
        self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        self._load(self.context)

    def _load(self, context: ssl.SSLContext) -> ssl.SSLContext:
        chain, key = self._files
        try:
            context.load_cert_chain(chain, key, password="")
        except ssl.SSLError:
            raise InputError(
                f"{chain} and {key} are not a certificate and its key, in PEM and with no password"
            ) from None
        except OSError as error:
            raise InputError(f"cannot read {chain} or {key}: {error.strerror}") from None
        return context
