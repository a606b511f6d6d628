"""Key files, ring files and addresses."""

import base64
import stat
import tomllib

import numpy as np
import pytest
from processes import proxring_command

from proxring import InputError
from proxring.agents.settings import Settings
from proxring.coordinator.deployment.addresses import dial_address, listen_address
from proxring.coordinator.deployment.keyfile import read_key, write_key
from proxring.coordinator.deployment.party import open_party
from proxring.coordinator.deployment.ringfile import Ring, read_ring, ring_files
from proxring.protocol.keys import SecretKey
from proxring.protocol.roster import Member
from proxring.scenarios.export import write_files

SECRETS = [SecretKey(bytes([number]) * 32) for number in (1, 2, 3)]
A, B, C = (str(secret.public) for secret in SECRETS)
SEED = base64.b64encode(SECRETS[0].seed).decode()
RING = f"""\
variables = 2

[[agents]]
name = "a"
key = "{A}"
address = "a.example:7400"

[[agents]]
name = "b"
key = "{B}"
address = "b.example:7400"

[operator]
key = "{C}"
address = "127.0.0.1:7400"
"""


def test_keygen_prints_only_what_is_public_and_never_replaces_a_key(tmp_path):
    name = 'a "b" \\ $c'
    made = proxring_command("keygen", tmp_path, "--name", name, "--address", "A.example:1")
    path, secret = tmp_path / "secret.key", read_key(tmp_path)
    entry = {"name": name, "key": str(secret.public), "address": "a.example:1"}
    assert tomllib.loads(made.stdout) == {"agents": [entry]}
    assert base64.b64encode(secret.seed).decode() not in made.stdout + made.stderr
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert proxring_command("keygen", tmp_path).returncode == 2
    assert proxring_command("keygen", tmp_path, "--show").stdout == f"{secret.public}\n"


@pytest.mark.parametrize("mode", [0o640, 0o604, 0o620])
def test_a_key_that_others_can_use_is_refused(tmp_path, mode):
    write_key(tmp_path, SECRETS[0]).chmod(mode)
    with pytest.raises(InputError, match="chmod 600"):
        read_key(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "needs a newer proxring"),
        ("format = 1", "", "not a key file"),
        (SEED, "B" + SEED[1:], "not a key file"),
        (SEED, SEED[:-4], "not a key file"),
        (f'"{SEED}"', "7", "not a key file"),
        (f'"{SEED}"', SEED, "not valid TOML"),
    ],
)
def test_a_damaged_key_is_refused_and_not_quoted(tmp_path, old, new, message):
    path = write_key(tmp_path, SECRETS[0])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as caught:
        read_key(tmp_path)
    assert SEED[4:20] not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_party_finds_its_seat_in_files_as_windows_saves_them(tmp_path, encoding):
    key = write_key(tmp_path, SECRETS[1])
    key.write_text(key.read_text(), encoding, newline="\r\n")
    (tmp_path / "ring.toml").write_text(RING, encoding, newline="\r\n")
    party = open_party(tmp_path, is_operator=False)
    assert (party.member.name, party.seat.position) == ("b", 1)
    assert party.ring.settings.method == "consensus"
    with pytest.raises(InputError, match="run `proxring agent`"):
        open_party(tmp_path, is_operator=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (B, A, "'a' and 'b' have the same key"),
        (C, B, "'b' and 'operator' have the same key"),
        ('"b"', '"a"', "the name 'a' is used twice"),
        ("b.example", "tcp://A.example", "'a' and 'b' have the same address a.example:7400"),
        (B, B[:-5], "agent 'b': key: a public key is proxring1:"),
        ("b.example:7400", "b.example", "agent 'b': address: expected \"host:port\""),
        ('address = "b', 'adress = "b', "did you mean 'address'"),
        ('name = "b"', "", r"agents\[1\]: the key 'name' is missing"),
        ('name = "b"', 'name = "b\\n"', "printable"),
        ('name = "b"', 'name = "b"\nobjective = []', "belongs in your part.toml"),
        ("[operator]", "[[operator]]", "single brackets"),
        ("variables = 2", "format = 4\nnovelty = 1", "upgrade proxring"),
        ("variables = 2", 'variables = 2\nmethod.start = "days.csv"', "could be private"),
        (RING, "variables = 2", "1 to 200"),
    ],
)
def test_a_bad_ring_file_names_the_place_and_cause(tmp_path, old, new, message):
    (tmp_path / "ring.toml").write_text(RING.replace(old, new))
    with pytest.raises(InputError, match=f"ring.toml: .*{message}"):
        read_ring(tmp_path / "ring.toml")


@pytest.mark.parametrize("size", [3, 5000])
def test_a_ring_file_keeps_the_start_to_the_bit(tmp_path, size):
    settings = Settings("s", size, "km", start=np.arange(size) / 7)
    member = Member("a", SECRETS[0].public, "a.example:1")
    write_files(ring_files(Ring(settings, (member,), None)), tmp_path)
    ring = read_ring(tmp_path / "ring.toml")
    assert ring.agents == (member,)
    assert ring.settings.start.tobytes() == settings.start.tobytes()


@pytest.mark.parametrize(
    "address",
    [
        *(7400, "", ":1", "a:", "a:0", "a:65536", "a:-1", "a b:1", "*:1", "0.0.0.0:1", "[::]:1"),
        *("::1:1", "[a]:1", "1.2.3:1", "1.2.3.256:1", "a;b:1", "http://a:1", "bücher.example:1"),
        *("[fe80::1%a;b]:1", "a" * 64 + ":1", "a..b:1"),
    ],
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError):
        dial_address(address)


@pytest.mark.parametrize(
    ("own", "chosen", "expected"),
    [
        ("a.example:7400", None, "0.0.0.0:7400"),
        ("192.0.2.1:7400", None, "0.0.0.0:7400"),
        ("[2001:db8::1]:7400", None, "[::]:7400"),
        ("127.0.0.2:7400", None, "127.0.0.2:7400"),
        ("localhost:7400", None, "127.0.0.1:7400"),
        ("[::1]:7400", None, "[::1]:7400"),
        ("localhost:7400", "80", "127.0.0.1:80"),
        ("a.example:7400", "80", "0.0.0.0:80"),
        ("a.example:7400", "localhost:80", "127.0.0.1:80"),
    ],
)
def test_where_a_party_would_listen(own, chosen, expected):
    assert listen_address(own, chosen) == expected
