"""`proxring deploy`."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..agents.errors import InputError
from .options import (
    MaxRoundsOption,
    MethodOption,
    NoOperatorOption,
    RoundsOption,
    ScenarioArgument,
    SetOption,
    StepsOption,
    ToleranceOption,
    load,
)

if TYPE_CHECKING:
    from ..coordinator.deployment.image import Image
    from ..coordinator.deployment.stack import Task

_CONFLICTS = (
    ("--image", "--loopback", "that starts no container"),
    ("--swarm", "--loopback", "that starts no container"),
    ("--dashboard", "--loopback", "give it to `proxring operator` or `proxring submit`"),
    ("--dashboard", "--swarm", "a swarm cannot publish a port on loopback alone"),
    ("--dashboard", "--no-operator", "the operator serves the page"),
    ("--serve", "--swarm", "a stack runs one problem"),
    ("--serve", "--no-operator", "the operator submits the studies"),
    ("--serve", "--no-address", "there no party has an address"),
)


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    method: MethodOption = None,
    steps: StepsOption = None,
    rounds: RoundsOption = None,
    max_rounds: MaxRoundsOption = None,
    tolerance: ToleranceOption = None,
    no_operator: NoOperatorOption = False,
    no_address: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="This party opens no port, and dials its neighbours."),
    ] = None,
    loopback: Annotated[
        bool, Option("--loopback", help="No Docker: addresses on 127.0.0.1, to start by hand.")
    ] = False,
    port: Annotated[
        int, Option("--port", metavar="PORT", help="The parties' port; with --loopback, the first.")
    ] = 7400,
    image: Annotated[
        str | None, Option(metavar="NAME", help="Use this image, and build none.")
    ] = None,
    serve: Annotated[
        bool, Option("--serve", help="A standing ring, whose parties reach only its relay.")
    ] = False,
    dashboard: Annotated[
        int | None,
        Option(metavar="PORT", help="Publish the operator's live page on this host's loopback."),
    ] = None,
    swarm: Annotated[
        bool, Option("--swarm", help="Write stack.yml for Docker Swarm, and no Compose file.")
    ] = False,
    on_node: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="With --swarm: this agent's data stay on one labelled node."),
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Write one folder a party, each with a new key, and a Compose file that runs them."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.deployment import deploy

    given = {
        "--loopback": loopback,
        "--swarm": swarm,
        "--serve": serve,
        "--image": image is not None,
        "--dashboard": dashboard is not None,
        "--no-operator": no_operator,
        "--no-address": bool(no_address),
    }
    for one, other, reason in _CONFLICTS:
        if given[one] and given[other]:
            raise InputError(f"{one} does not go with {other}: {reason}")
    if on_node and not swarm:
        raise InputError("--on-node places an agent in a swarm; add --swarm")
    problem = load(scenario, assignments).override(
        method=method, steps=steps, rounds=rounds, max_rounds=max_rounds, tolerance=tolerance
    )
    problem = problem.resolved()
    display.warn(ring_warnings(problem.settings, len(problem.agents)))
    shared: dict[str, Any] = {"operator": not no_operator, "port": port}
    shared["portless"] = no_address or ()
    if swarm:
        built, tasks = deploy.deploy_with_swarm(
            problem, out, image=image, on_node=on_node or (), **shared
        )
        commands, ending = _swarm_steps(out, built, tasks)
    else:
        if loopback:
            folders = deploy.deploy_on_loopback(problem, out, serve=serve, **shared)
            commands = _loopback_steps(folders, serve)
        else:
            folders = deploy.deploy_with_compose(
                problem, out, image=image, serve=serve, dashboard=dashboard, **shared
            )
            commands = _compose_steps(out, serve, dashboard)
        home = folders[-1] / ("studies" if serve else "result")
        ending = f"Each party writes its result to its own folder, such as {home}."
    print(f"Wrote one folder a party to {out}; the method is {problem.settings.method}. Run:")
    print(*(f"  {line}" for line in commands), ending, sep="\n")
    if dashboard:
        print(f"While the operator runs, its page is at http://127.0.0.1:{dashboard}/.")
    if serve:
        print("Each agent's part.toml has a [policy], which says what a study may read.")
    if any(agent.ledger and agent.ledger.is_relative_to(agent.folder) for agent in problem.agents):
        print(
            "An agent with a budget now counts what it spends in its own folder, in "
            "part.ledger.json. Keep that file, and take it along to any later deployment."
        )


def _loopback_steps(folders: list[Path], serve: bool) -> list[str]:
    from ..coordinator.deployment.parties import RELAY, STUDY_FILE
    from ..coordinator.deployment.ringfile import OPERATOR, RING_FILE

    if not serve:
        kinds = (OPERATOR if one.name == OPERATOR else "agent" for one in folders)
        return [f"proxring {kind} {_word(one)} &" for kind, one in zip(kinds, folders, strict=True)]
    *agents, operator = folders
    return [
        f"proxring relay {_word(operator.parent / RELAY / RING_FILE)} &",
        *(f"proxring agent {_word(one)} --serve &" for one in agents),
        f"proxring submit {_word(operator / STUDY_FILE)} {_word(operator)}",
    ]


def _compose_steps(out: Path, serve: bool, dashboard: int | None) -> list[str]:
    from ..coordinator.deployment.parties import STUDY_FILE

    if not serve:
        return [f"cd {_word(out)} && docker compose up"]
    publish = " --service-ports --use-aliases" if dashboard else ""
    return [
        f"cd {_word(out)} && docker compose up -d",
        f"docker compose run --rm{publish} operator submit {STUDY_FILE} .",
    ]


def _swarm_steps(out: Path, image: "Image", tasks: "list[Task]") -> tuple[list[str], str]:
    from ..coordinator.deployment.parties import BUILD_FOLDER
    from ..coordinator.deployment.stack import STACK_FILE, VOLUME_FOLDER

    steps = [f"cd {_word(out)}"]
    if image.files:
        steps.append(f"docker build --tag {image.name} {BUILD_FOLDER}")
        steps.append(f"docker save {image.name} | docker --host ssh://NODE load  # each other node")
    for task in tasks:
        if task.is_pinned:
            steps.append(f"docker node update --label-add {task.label}=true NODE")
        if task.by_hand:
            steps.append(
                f"tar -C {task.name}/{VOLUME_FOLDER} -c . | docker --host ssh://NODE run --rm -i "
                f"--network none -v {task.volume}:/party --entrypoint tar {image.name} "
                "-C /party -xk"
            )
    resolve = " --resolve-image never" if image.files else ""
    steps.append(f"docker stack deploy{resolve} --compose-file {STACK_FILE} ring")
    last = f"ring_{tasks[-1].name}"
    container = f"$(docker ps -lq -f label=com.docker.swarm.service.name={last})"
    return steps, (
        f"`docker service logs {last}` shows the result. On that task's node, fetch it with:\n"
        f"  docker cp {container}:/party/result ."
    )


def _word(path: Path) -> str:
    return quote(str(path))
