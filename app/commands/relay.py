"""`proxring relay`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..agents.errors import InputError


def command(
    ring_file: Annotated[
        Path, Argument(metavar="RING.toml", help="Only the keys in this file are admitted.")
    ],
    listen: Annotated[
        str | None,
        Option(metavar="[IP:]PORT", help="Listen here, and not on the port of the relay's URL."),
    ] = None,
    cert: Annotated[
        Path | None, Option(metavar="FILE", help="The TLS certificate and its chain, in PEM.")
    ] = None,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="The certificate's key, if that file lacks it.")
    ] = None,
) -> None:
    """Join the connections of parties that open no port. It copies only encrypted bytes."""
    from ..coordinator.deployment.relay_host import run_relay

    if key and not cert:
        raise InputError("--key is the key of a TLS certificate; give --cert too")
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    run_relay(ring_file, listen, (cert, key or cert) if cert else None)
