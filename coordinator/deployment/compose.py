"""The Compose file of a deployment, in the subset that Compose 1.29 and its successors accept.

No text of a scenario enters it: services are named by `parties.folder_names`.
"""

from collections.abc import Sequence

from .image import BASE_IMAGE, Image
from .parties import BUILD_FOLDER, RELAY, STUDY_FILE
from .ringfile import OPERATOR, RING_FILE

COMPOSE_FILE = "docker-compose.yml"

_HEAD = """\
# Written by `proxring deploy`. {advice}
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
  # The name of a party that is away is asked of no server outside.
  dns: [127.0.0.1]
  tmpfs: [/tmp]
  environment:
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"
{no_proxy}{depends_on}
x-internal: &internal
  internal: true
  # Leaves the host without an address on it, so there is no gateway either.
  driver_opts:
    com.docker.network.bridge.inhibit_ipv4: "true"
"""
_BUILDER = f"""\
  # Builds the image once for all parties.
  {BUILD_FOLDER}:
    <<: *locked-down
    build:
      context: ./{BUILD_FOLDER}
      args:
        BASE: "${{PROXRING_BASE:-{BASE_IMAGE}}}"
    network_mode: none
    command: ["--version"]
"""
_PARTY = """\
  "{name}":
    <<: *party
    command: [{command}]
    volumes: ["./{name}:/party"]
    networks:
      "{network}": {{}}
"""
_RELAY = f"""\
  # The only container that a party can reach.
  {RELAY}:
    <<: *party
    command: [relay, /party/{RING_FILE}]
    volumes: ["./{RELAY}:/party:ro"]
    networks: [{{networks}}]
    sysctls: [net.ipv4.ip_forward=0]
"""
_ON_REQUEST = """\
    # Not started by `up`.
    profiles: [submit]
    restart: "no"
    working_dir: /party
"""
# Docker publishes no port of an internal network.
_DASHBOARD_NETWORK = """\
  dashboard:
    # Leads in from the host's loopback. Without masquerading, no answer comes from outside.
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"
"""
_DASHBOARD = """\
      dashboard:
        aliases: [dashboard.internal]
    ports: ["127.0.0.1:{port}:{inner}"]
    # The page listens on that network alone, since the agents may not see the operator's figures.
    entrypoint:
      - sh
      - -c
      - >-
        found=$$(getent hosts dashboard.internal || echo 127.0.0.1);
        exec proxring "$$@" --dashboard "$${{found%% *}}:{inner}"
      - proxring
"""


def compose_text(
    names: Sequence[str],
    image: Image,
    *,
    user: tuple[int, int],
    restarts: int,
    serve: bool = False,
    dashboard: tuple[int, int] | None = None,
) -> str:
    """`dashboard` is the page's port on the host, and its port in the operator's container."""
    # Docker reads a bound of 0 as no bound.
    restart = f"on-failure:{restarts}" if restarts else "no"
    head = _HEAD.format(
        advice="Run `docker compose up -d`, then `docker compose run --rm operator`."
        if serve
        else "Run `docker compose up`; each party writes to its result/ folder.",
        image=image.name,
        user=f"{user[0]}:{user[1]}",
        restart="unless-stopped" if serve else restart,
        pull_policy="  pull_policy: never\n" if image.files else "",
        # Docker hands the proxy of its own configuration to every container.
        no_proxy=f"    no_proxy: {RELAY}\n" if serve else "",
        depends_on=f"  depends_on: [{BUILD_FOLDER}]\n" if image.files else "",
    )
    networks = {name: f"to-{name}" if serve else "ring" for name in names}
    services = [_BUILDER] if image.files else []
    if serve:
        services.append(_RELAY.format(networks=", ".join(networks.values())))
    services += [_service(name, networks[name], serve, dashboard) for name in names]
    declared = [f"  {network}: *internal\n" for network in dict.fromkeys(networks.values())]
    declared += [_DASHBOARD_NETWORK] if dashboard else []
    return f"{head}\nnetworks:\n{''.join(declared)}\nservices:\n" + "\n".join(services)


def _service(name: str, network: str, serve: bool, dashboard: tuple[int, int] | None) -> str:
    if name != OPERATOR:
        command = "agent, /party, --serve" if serve else "agent, /party"
        return _PARTY.format(name=name, command=command, network=network)
    command = f"submit, {STUDY_FILE}, /party" if serve else "operator, /party"
    text = _PARTY.format(name=name, command=command, network=network)
    if dashboard:
        text += _DASHBOARD.format(port=dashboard[0], inner=dashboard[1])
    return text + (_ON_REQUEST if serve else "")
