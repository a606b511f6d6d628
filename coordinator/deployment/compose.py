"""The Compose file of a deployment, in the subset that Compose 1.29 and v2 both accept.

No text of a scenario enters it: services are named by `deploy.folder_names`.
"""

import re
from collections.abc import Sequence

from ...agents.errors import InputError
from ...scenarios.messages import shown
from .image import BASE_IMAGE
from .ringfile import OPERATOR

COMPOSE_FILE = "docker-compose.yml"
# Also the name of the folder that it builds.
BUILD_SERVICE = "image"

_HEAD = """\
# Written by `proxring deploy`. Run `docker compose up`; each party writes to its result/ folder.
x-locked-down: &locked-down
  image: "${{PROXRING_IMAGE:-{image}}}"
  user: "${{PROXRING_USER:-{user}}}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
{pull_policy}
x-party: &party
  <<: *locked-down
  init: true
  restart: "{restart}"
  networks: [ring]
  # The name of a party that is away is asked of no server outside.
  dns: [127.0.0.1]
  tmpfs: [/tmp]
  environment:
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"
{depends_on}
networks:
  ring:
    internal: true
    # Leaves the host without an address on it, so there is no gateway either.
    driver_opts:
      com.docker.network.bridge.inhibit_ipv4: "true"

services:
"""
_BUILDER = f"""\
  # Builds the image once for all parties.
  {BUILD_SERVICE}:
    <<: *locked-down
    build:
      context: ./{BUILD_SERVICE}
      args:
        BASE: "${{PROXRING_BASE:-{BASE_IMAGE}}}"
    network_mode: none
    command: ["--version"]
"""
_PARTY = """\
  "{name}":
    <<: *party
    command: [{command}, /party]
    volumes: ["./{name}:/party"]
"""


def check_image_name(image: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:/@-]{0,400}", image):
        raise InputError(f"--image: {shown(image)} is not the name of an image")


def compose_text(
    names: Sequence[str], image: str, *, builds: bool, user: tuple[int, int], restarts: int
) -> str:
    head = _HEAD.format(
        image=image,
        user=f"{user[0]}:{user[1]}",
        # Docker reads a bound of 0 as no bound.
        restart=f"on-failure:{restarts}" if restarts else "no",
        pull_policy="  pull_policy: never\n" if builds else "",
        depends_on=f"  depends_on: [{BUILD_SERVICE}]\n" if builds else "",
    )
    parties = [
        _PARTY.format(name=name, command="operator" if name == OPERATOR else "agent")
        for name in names
    ]
    return head + "\n".join([_BUILDER, *parties] if builds else parties)
