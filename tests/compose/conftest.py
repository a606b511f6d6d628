import os
import shutil
import sys
import tomllib
import uuid
from pathlib import Path

import pytest
from compose.engine import Project, add_wheels, call, current_compose, docker
from deploy.slow_scenario import write_slow_scenario
from processes import proxring_command

ROOT = Path(__file__).parents[2]
CACHED_BASE = "proxring-test-base:1"


@pytest.fixture(scope="session")
def run_name():
    return f"proxring-test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def base(run_name):
    """The base image with a label, which every image built on it inherits and is removed by."""
    origin = os.environ.get("PROXRING_BASE") or CACHED_BASE
    if origin == CACHED_BASE:
        call(Path(__file__).with_name("base-image.sh"), origin)
    recipe = f"FROM {origin}\nLABEL {run_name}=1\n"
    call("docker", "build", "--tag", f"{run_name}:base", "-", input=recipe)
    yield f"{run_name}:base"
    docker("image", "prune", "--all", "--force", f"--filter=label={run_name}")


@pytest.fixture(scope="session")
def wheels(base, tmp_path_factory):
    """Fetched on the host, for the base's Python, so that the build needs no network."""
    folder = tmp_path_factory.mktemp("wheels")
    script = "import sys; print(*sys.version_info[:2], sep='.')"
    version = docker("run", "--rm", "--network=none", base, "python3", "-c", script)
    tree = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = [*tree["project"]["dependencies"], *tree["build-system"]["requires"]]
    needs += tree["project"]["optional-dependencies"]["privacy"]
    options = ["--only-binary=:all:", f"--python-version={version}", f"--dest={folder}"]
    call(sys.executable, "-m", "pip", "download", "--quiet", *options, *needs)
    return folder


@pytest.fixture
def clone(tmp_path, wheels):
    """What a fresh clone holds, and the wheels."""
    listing = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.stdout.split("\0"):
        if (ROOT / name).is_file():
            (tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "clone" / name)
    shutil.copytree(wheels, tmp_path / "clone/wheels")
    # The mode that a deployment's folder has, so that both images share their layers.
    (tmp_path / "clone/wheels").chmod(0o755)
    return tmp_path / "clone"


@pytest.fixture
def project(base, run_name):
    """Open a folder as a Compose project, which is taken down after the test."""
    opened = []

    def project(folder, image, program=None):
        variables = {"PROXRING_BASE": base, "PROXRING_IMAGE": f"{run_name}:{image}"}
        name = f"{run_name}-{uuid.uuid4().hex[:4]}"
        opened.append(Project(folder, name, variables, program or current_compose()))
        return opened[-1]

    yield project
    for one in opened:
        one.compose("--profile=submit", "down", "--volumes", "--remove-orphans", "--timeout=1")


@pytest.fixture
def deployed(tmp_path, wheels, project):
    def deployed(name, *options, scenario=None, image="generated", program=None):
        scenario, out = scenario or write_slow_scenario(tmp_path / "source"), tmp_path / name
        done = proxring_command("deploy", scenario, "--out", out, *options)
        assert done.returncode == 0, done.stderr
        add_wheels(wheels, out)
        return project(out, image, program)

    return deployed
