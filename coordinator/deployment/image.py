"""A build context for the proxring that is running, which needs no checkout and no registry."""

from hashlib import sha256
from importlib import import_module, metadata
from pathlib import Path

import tomli_w

BASE_IMAGE = "python:3.12-slim"
IMAGE_USER = (10001, 10001)
# An editable install keeps these apart from the top package.
_SUBPACKAGES = ("agents", "coordinator", "privacy", "protocol", "scenarios")

# A test holds this equal to the repository's Dockerfile, which a wheel does not carry.
DOCKERFILE = r"""# Any image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.12-slim

FROM ${BASE} AS source
COPY . /source
RUN mkdir -p /source/wheels && python3 -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
print(*sorted(project['dependencies']), sep='\n')" > /requirements.txt

# A stage of its own, so that a change of the code installs no dependency again.
FROM ${BASE} AS dependencies
ENV PATH=/opt/proxring/bin:$PATH PYTHONUNBUFFERED=1
ENTRYPOINT ["proxring"]
COPY --from=source /requirements.txt /requirements.txt
COPY --from=source /source/wheels /wheels
# With wheels in ./wheels the build needs no network.
RUN if [ -n "$(ls /wheels)" ]; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' > /etc/pip.conf; fi \
    && python3 -m venv /opt/proxring \
    && pip install --quiet --no-cache-dir -r /requirements.txt

# The examples' folders are left out: a party's container holds no other party's data.
FROM dependencies AS package
COPY --from=source /source /source
RUN pip install --quiet --no-deps --prefix /package /source \
    && find /package -path '*/scenarios/examples/*' -type d ! -name __pycache__ \
        -prune -exec rm -r {} +

FROM dependencies
USER 10001:10001
COPY --from=package /package /opt/proxring
"""


def image_files() -> dict[Path, bytes]:
    """Return the Dockerfile, the package's code and a pyproject.toml that installs it."""
    files = {Path("Dockerfile"): DOCKERFILE.encode(), Path("pyproject.toml"): _project()}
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


def _project() -> bytes:
    installed = metadata.distribution("proxring")
    tree = {
        "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
        "project": {
            "name": "proxring",
            "version": installed.version,
            "dependencies": [need for need in installed.requires or () if "extra ==" not in need],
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
