"""`proxring keygen`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..agents.errors import InputError


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="This party's folder.")] = Path(),
    address: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where the others reach this party.")
    ] = None,
    no_address: Annotated[
        bool, Option("--no-address", help="Print the entry of a party that opens no port.")
    ] = False,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="This agent's name; by default the folder's."),
    ] = None,
    operator: Annotated[bool, Option("--operator", help="Print the operator's entry.")] = False,
    show: Annotated[bool, Option("--show", help="Use the key that DIR holds already.")] = False,
) -> None:
    """Make a party's secret key. Print its public key or, with --address, its ring file entry."""
    from ..coordinator.deployment.addresses import dial_address
    from ..coordinator.deployment.keyfile import read_key, write_key
    from ..coordinator.deployment.ringfile import OPERATOR, entry_text
    from ..protocol.keys import SecretKey
    from ..protocol.roster import Member
    from ..scenarios.messages import at
    from ..scenarios.values import label

    if operator and name is not None:
        raise InputError("the operator has no --name")
    if no_address and address is not None:
        raise InputError("give --address or --no-address, not both")
    prints_entry = no_address or address is not None
    if name is not None and not prints_entry:
        raise InputError(
            "--name goes into a ring file entry, which needs --address or --no-address"
        )
    secret = read_key(folder) if show else SecretKey.generate()
    text = f"{secret.public}\n"
    if prints_entry:
        with at("--name"):
            name = OPERATOR if operator else label(folder.resolve().name if name is None else name)
        with at("--address"):
            member = Member(name, secret.public, None if no_address else dial_address(address))
        text = entry_text(member, is_operator=operator)
    if not show:
        path = write_key(folder, secret)
        print(f"Wrote {path}, which stays with you. Send the others only this:", file=sys.stderr)
    print(text, end="")
