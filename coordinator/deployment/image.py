"""A build context for the proxring that is running, which needs no checkout and no registry."""

import re
from collections.abc import Collection
from contextlib import suppress
from hashlib import sha256
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

import tomli_w

from ...agents.errors import InputError
from ...scenarios.files import file_kind, locate
from ...scenarios.messages import shown
from ...scenarios.policy import Policy, policy_of
from ...scenarios.scenario import AgentSpec, Scenario
from .parties import table_readers

BASE_IMAGE = "python:3.12-slim"
IMAGE_USER = (10001, 10001)
# An editable install keeps these apart from the top package.
_SUBPACKAGES = ("agents", "coordinator", "privacy", "protocol", "scenarios")

# The repository's Dockerfile is a link to this one, which a wheel carries.
DOCKERFILE = Path(__file__).with_name("Dockerfile")


class Image(NamedTuple):
    name: str
    # Its build context; empty for an image of the user's own.
    files: dict[Path, bytes]


def image_for(scenario: Scenario, name: str | None, *, serve: bool = False) -> Image:
    """Return the image of this name or, without one, an image with what the parts need."""
    if name is not None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:/@-]{0,400}", name):
            raise InputError(f"--image: {shown(name)} is not the name of an image")
        return Image(name, {})
    agents = scenario.agents
    # A standing agent may be sent any study that its policy allows.
    may_add_noise = serve and any("noisy" in (policy_of(one) or Policy()).methods for one in agents)
    needs = {
        "models": any("model" in agent.private for agent in agents),
        "privacy": may_add_noise or scenario.settings.privacy is not None,
        "tables": any(map(_reads_an_export, agents)),
    }
    files = image_files([extra for extra, is_needed in needs.items() if is_needed])
    return Image(image_tag(files), files)


def _reads_an_export(agent: AgentSpec) -> bool:
    """Whether a table is a Parquet, Stata, SPSS or SAS file, which its first bytes tell."""
    for reader in table_readers(agent.private):
        table = reader.get("data", reader.get("file"))
        # What is no file is refused when it is copied.
        if isinstance(table, str) and (path := locate(agent.folder, table)).is_file():
            with suppress(OSError):
                if file_kind(path) not in (None, "gzip", "zip", "xls"):
                    return True
    return False


def image_files(extras: Collection[str] = ()) -> dict[Path, bytes]:
    """Return the Dockerfile, the package's code and a pyproject.toml that installs it."""
    files = {Path("Dockerfile"): DOCKERFILE.read_bytes(), Path("pyproject.toml"): _project(extras)}
    for parts in (("proxring",), *(("proxring", name) for name in _SUBPACKAGES)):
        home = Path(str(import_module(".".join(parts)).__file__)).parent
        for path in sorted(home.rglob("[!.]*")):
            # What lies outside a package is a cache, or an example agent's own.
            if path.is_file() and (path.parent / "__init__.py").exists():
                files[Path(*parts) / path.relative_to(home)] = path.read_bytes()
    return files


def image_tag(files: dict[Path, bytes]) -> str:
    """Named after its content, so that an image of other code is never taken for this one."""
    digest = sha256()
    for path in sorted(files):
        digest.update(path.as_posix().encode() + sha256(files[path]).digest())
    return f"proxring:{digest.hexdigest()[:12]}"


def _project(extras: Collection[str]) -> bytes:
    installed = metadata.distribution("proxring")
    needs, parts = [], []
    for need in installed.requires or ():
        optional = re.fullmatch(r"(.*?) *; *extra == .([\w-]+).", need)
        if optional and optional[2] in extras:
            parts.append(optional[1])
        elif "extra ==" not in need:
            needs.append(need)
    tree = {
        "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "proxring",
            "version": installed.version,
            "dependencies": needs,
            "optional-dependencies": {"parts": parts},
            "scripts": {"proxring": "proxring.cli:main"},
        },
        "tool": {
            "setuptools": {
                "packages": {"find": {"include": ["proxring*"]}},
                "package-data": {"*": ["*"]},
            }
        },
    }
    return tomli_w.dumps(tree).encode()
