"""The file that holds a party's secret key. No error quotes its content."""

import base64
import os
import shlex
import stat
from pathlib import Path

from ...agents.errors import InputError
from ...protocol.keys import KEY_BYTES, SecretKey
from ...scenarios.files import read_toml

FORMAT = 1
KEY_FILE = "secret.key"
_TEMPLATE = """\
# A proxring party's secret key. Send this file to nobody.
format = {format}
secret = "{secret}"
public = "{public}"
"""


def write_key(folder: Path, secret: SecretKey) -> Path:
    """Create the key file with mode 0600. An existing one is never replaced."""
    path = folder / KEY_FILE
    seed = base64.b64encode(secret.seed).decode()
    if os.path.lexists(path):
        raise InputError(f"{path} exists and is kept; `proxring keygen --show` prints its entry")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(_TEMPLATE.format(format=FORMAT, secret=seed, public=secret.public))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path}: cannot write the key: {error.strerror}") from None
    return path


def read_key(folder: Path) -> SecretKey:
    path = folder / KEY_FILE
    if not os.path.lexists(path):
        raise InputError(f"{path}: no such file; `proxring keygen` makes it")
    tree = read_toml(path)
    mode = stat.S_IMODE(path.stat().st_mode)
    if mode & 0o077:
        raise InputError(
            f"{path}: its mode {mode:04o} opens the secret key to other users; "
            f"run chmod 600 {shlex.quote(str(path))}"
        )
    version = tree.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: format {version} needs a newer proxring")
    try:
        secret = SecretKey(base64.b64decode(tree["secret"].strip(), validate=True))
        # The public half is a checksum: a changed seed would otherwise be a valid, other key.
        whole = len(secret.seed) == KEY_BYTES and str(secret.public) == tree["public"].strip()
    except (KeyError, AttributeError, ValueError):
        whole = False
    if version != FORMAT or not whole:
        raise InputError(f"{path}: this is not a key file as keygen wrote it; restore your copy")
    return secret
