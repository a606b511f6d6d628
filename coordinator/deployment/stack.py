"""The stack file of a deployment for Docker Swarm, and how each file gets to its party."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .image import IMAGE_USER
from .keyfile import KEY_FILE
from .ringfile import OPERATOR

STACK_FILE = "stack.yml"
# In a party's folder: what its owner copies to the party's volume.
VOLUME_FOLDER = "volume"
# Swarm takes a secret or a config of fewer bytes than this.
SIZE_LIMIT = 500 * 1024

_HEAD = """\
# Written by `proxring deploy --swarm`, for `docker stack deploy --compose-file stack.yml NAME`.
version: "3.8"

x-deploy: &deploy
  # A party's name leads straight to its task, with no load balancer between.
  endpoint_mode: dnsrr
  restart_policy: {restart}

x-party: &party
  image: "${{PROXRING_IMAGE:-{image}}}"
  user: "{user[0]}:{user[1]}"
  read_only: true
  cap_drop: [ALL]
  init: true
  networks: [ring]
  # The name of a party that is away is asked of no server outside.
  dns: [127.0.0.1]
  environment:
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"

networks:
  ring:
    driver: overlay
    internal: true
"""
_SERVICE = """\
  "{name}":
    <<: *party
    command: [{command}, /party]
    volumes:
      - {{type: volume, source: "{name}", target: /party}}
      - {{type: tmpfs, target: /tmp}}
    deploy:
      <<: *deploy
"""


@dataclass(frozen=True)
class Task:
    """One party. Its files are named from its folder."""

    name: str
    volume: str
    configs: tuple[Path, ...]
    secrets: tuple[Path, ...]
    by_hand: tuple[Path, ...]
    is_pinned: bool

    @property
    def label(self) -> str:
        """The label of the node that it is pinned to."""
        return f"proxring.{self.name}"


def plan_task(
    folder: Path, ring_id: str, public: Sequence[Path], *, on_node: bool, keeps_records: bool
) -> Task:
    """Sort a party's files, and move those that Swarm does not carry to VOLUME_FOLDER.

    A part goes whole or not at all, so that a party never starts without, say, its ledger.
    """
    files = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    part = [path for path in files if path not in (*public, Path(KEY_FILE))]
    for path in part:
        # Swarm refuses an empty secret, such as an __init__.py.
        if not (folder / path).stat().st_size:
            (folder / path).write_text("\n")
    large = [path for path in files if (folder / path).stat().st_size >= SIZE_LIMIT]
    by_hand = [path for path in public if path in large]
    if on_node or set(part) & set(large):
        by_hand += part
    for path in by_hand:
        (folder / VOLUME_FOLDER / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).rename(folder / VOLUME_FOLDER / path)
    return Task(
        folder.name,
        # Named after the keys, so that a new deployment never finds the state of an old one.
        f"proxring-{ring_id}-{folder.name}",
        tuple(path for path in public if path not in by_hand),
        tuple(path for path in (Path(KEY_FILE), *part) if path not in by_hand),
        tuple(by_hand),
        on_node or keeps_records or bool(by_hand),
    )


def stack_text(tasks: Sequence[Task], image: str, restarts: int) -> str:
    restart = f"condition: on-failure, delay: 1s, max_attempts: {restarts}"
    # Swarm reads a bound of 0 as no bound.
    restart = f"{{{restart if restarts else 'condition: none'}}}"
    first = tasks[0]
    sections = {
        "services": "\n".join(map(_service, tasks)),
        "volumes": "".join(f'  "{task.name}": {{name: {task.volume}}}\n' for task in tasks),
        "configs": "".join(_source(path.name, first, path) for path in first.configs),
        "secrets": "".join(
            _source(f"{task.name}.{index}", task, path)
            for task in tasks
            for index, path in enumerate(task.secrets)
        ),
    }
    head = _HEAD.format(image=image, user=IMAGE_USER, restart=restart)
    return head + "".join(f"\n{key}:\n{text}" for key, text in sections.items() if text)


def _service(task: Task) -> str:
    text = _SERVICE.format(name=task.name, command=OPERATOR if task.name == OPERATOR else "agent")
    if task.is_pinned:
        text += f'      placement: {{constraints: ["node.labels.{task.label} == true"]}}\n'
    elif task.name == OPERATOR:
        text += "      # So that the result is where the stack is deployed.\n"
        text += '      placement: {constraints: ["node.role == manager"]}\n'
    if task.configs:
        text += "    configs:\n" + "".join(_mount(path.name, path) for path in task.configs)
    secrets = (_mount(f"{task.name}.{index}", path) for index, path in enumerate(task.secrets))
    return text + "    secrets:\n" + "".join(secrets)


def _mount(name: str, path: Path) -> str:
    user, group = IMAGE_USER
    target = _quoted(f"/party/{path.as_posix()}")
    owner = f'uid: "{user}", gid: "{group}", mode: 0400'
    return f'      - {{source: "{name}", target: {target}, {owner}}}\n'


def _source(name: str, task: Task, path: Path) -> str:
    return f'  "{name}": {{file: {_quoted(f"./{task.name}/{path.as_posix()}")}}}\n'


def _quoted(text: str) -> str:
    """A JSON string is YAML too. Docker would read $ as the start of a variable."""
    return json.dumps(text, ensure_ascii=False).replace("$", "$$")
