"""ZeroMQ links: each is CURVE-encrypted, talks to one expected key, and never blocks a send."""

from .dialing import Dialer
from .link import Link, wait_for_any
from .listening import Listener
from .relayed import relayed_link
from .switchboard import Switchboard
from .wiring import describe_links, open_links

__all__ = [
    "Dialer",
    "Link",
    "Listener",
    "Switchboard",
    "describe_links",
    "open_links",
    "relayed_link",
    "wait_for_any",
]
