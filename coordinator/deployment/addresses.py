"""The address that a party's peer dials, and the one that the party listens on."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

from ...agents.errors import InputError
from ...scenarios.messages import shown

_ADDRESS = re.compile(r"(?:tcp://)?(\[[^\]]*\]|[^:\[\]]+):([0-9]{1,9})")
_LABEL = r"[a-z0-9][a-z0-9_-]{0,62}"
_HOST_NAME = re.compile(rf"(?:{_LABEL}\.)*(?![0-9]+\.?$){_LABEL}\.?")
_LONGEST_HOST_NAME = 253
_RELAY = re.compile(
    r"(wss?)://(\[[^\]]*\]|[^:/\[\]@]+)(:[0-9]{1,9})?(/[\w./~-]{0,200})?", re.A | re.I
)
LAST_PORT = 65_535


def dial_address(value: object) -> str:
    """Return host:port in one spelling, so that equal addresses compare equal."""
    host, port = _split(value)
    if not isinstance(host, str) and (host.is_unspecified or host.is_multicast):
        raise InputError(f"nobody can dial {host}; give the address at which others reach the host")
    return _join(host, port)


def relay_url(value: object) -> str:
    """Return the relay's URL. A path is for a web server in front of the relay."""
    match = _RELAY.fullmatch(value.strip()) if isinstance(value, str) else None
    if not match:
        raise InputError(
            'expected "wss://host", or "ws://host" for no TLS, perhaps with a port and a path, '
            f"got {shown(value)}"
        )
    url = f"{match[1]}://{match[2]}{match[3] or ''}".lower() + (match[4] or "")
    relay_address(url)
    return url


def relay_address(url: str) -> str:
    """Return the host:port of a relay's URL."""
    match = _RELAY.fullmatch(url)
    assert match is not None
    return dial_address(match[2] + (match[3] or (":443" if match[1] == "wss" else ":80")))


def listen_address(own_address: str | None, chosen: str | None) -> str | None:
    """Default to every interface, unless the party is dialled on loopback."""
    if own_address is None:
        if chosen is not None:
            raise InputError("this party has no address in the ring file, so nobody would dial it")
        return None
    host, port = _split(own_address)
    if host == "localhost":
        host = IPv4Address("127.0.0.1")
    elif isinstance(host, str) or not host.is_loopback:
        host = IPv6Address("::") if isinstance(host, IPv6Address) else IPv4Address("0.0.0.0")
    if chosen is not None:
        host, port = _split(_join(host, chosen) if chosen.isdecimal() else chosen)
    if host == "localhost":
        host = IPv4Address("127.0.0.1")
    if isinstance(host, str):
        raise InputError(f"give an IP address of this machine, not the name {shown(host)}")
    return _join(host, port)


def _split(value: object) -> tuple[IPv4Address | IPv6Address | str, int]:
    match = _ADDRESS.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if not match:
        raise InputError(
            'expected "host:port", such as "ring.example.org:7400" or "[2001:db8::1]:7400", '
            f"got {shown(value)}"
        )
    host, port = match[1], int(match[2])
    if not 1 <= port <= LAST_PORT:
        raise InputError(f"a port is from 1 to {LAST_PORT}, got {port}")
    if len(host) <= _LONGEST_HOST_NAME and _HOST_NAME.fullmatch(host):
        return host, port
    try:
        # An IPv6 zone is free text, and means something on one machine only.
        if "%" not in host:
            return IPv6Address(host[1:-1]) if host.startswith("[") else ip_address(host), port
    except ValueError:
        pass
    raise InputError(f"{shown(host)} is neither an IP address nor a host name in ASCII")


def _join(host: IPv4Address | IPv6Address | str, port: int | str) -> str:
    return f"[{host}]:{port}" if isinstance(host, IPv6Address) else f"{host}:{port}"
