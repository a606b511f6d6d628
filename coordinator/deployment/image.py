"""A build context for the proxring that is running, which needs no checkout and no registry."""

import re
from collections.abc import Collection
from hashlib import sha256
from importlib import import_module, metadata
from pathlib import Path

import tomli_w

BASE_IMAGE = "python:3.12-slim"
IMAGE_USER = (10001, 10001)
# An editable install keeps these apart from the top package.
_SUBPACKAGES = ("agents", "coordinator", "privacy", "protocol", "scenarios")

# The repository's Dockerfile is a link to this one, which a wheel carries.
DOCKERFILE = Path(__file__).with_name("Dockerfile")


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
    needs = []
    for need in installed.requires or ():
        optional = re.fullmatch(r"(.*?) *; *extra == .([\w-]+).", need)
        if optional and optional[2] in extras:
            needs.append(optional[1])
        elif "extra ==" not in need:
            needs.append(need)
    tree = {
        "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "proxring",
            "version": installed.version,
            "dependencies": needs,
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
