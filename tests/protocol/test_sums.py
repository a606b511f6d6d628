import hashlib
import math
from fractions import Fraction

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st

from proxring.agents.runtime.in_memory import exact_sum
from proxring.protocol import fixedpoint
from proxring.protocol.errors import LocalError, RemoteError
from proxring.protocol.keys import SecretKey
from proxring.protocol.rounding import column_sums
from proxring.protocol.sums import MaskedSums, partners

SALT = bytes(range(32))
MODULUS = 2**320


def seed(position):
    return bytes([position]) * 32


def ring(size):
    secrets = [SecretKey(seed(position)) for position in range(size)]
    keys = [secret.public for secret in secrets]
    return [MaskedSums(position, secrets[position], keys, SALT) for position in range(size)]


def ring_sum(members, rows, told=None, narrow=0):
    partial = None
    for position, (member, row) in enumerate(zip(members, rows, strict=True)):
        share = member.share(np.array(row, float), (told or {}).get(position, b"x"), narrow)
        partial = member.add(partial, share)
    return members[0].total(partial)


def integers(data):
    limbs = np.frombuffer(data, "<u4").reshape(10, -1).T.tolist()
    return [sum(word << (32 * k) for k, word in enumerate(words)) for words in limbs]


in_range = st.floats(-(2.0**151), 2.0**151, exclude_min=True, exclude_max=True)


@given(st.lists(in_range, min_size=1, max_size=6))
def test_the_wire_form_is_the_truncated_integer(values):
    data = fixedpoint.to_bytes(fixedpoint.encode(np.array(values)))
    assert integers(data) == [math.trunc(Fraction(value) * 2**160) % MODULUS for value in values]


@given(st.lists(in_range, min_size=1, max_size=6))
def test_a_total_is_the_exact_sum_to_a_rounding(values):
    (total,) = ring_sum(ring(len(values)), [[value] for value in values])
    exact = sum(map(Fraction, values))
    assert abs(Fraction(total) - exact) <= abs(exact) / 2**51 + Fraction(len(values), 2**160)


def test_a_small_share_survives_among_large_ones():
    assert ring_sum(ring(3), [[1e40], [1e-20], [-1e40]]) == 1e-20


@pytest.mark.parametrize("size", [1, 2, 17, 18, 200])
def test_masks_cancel_and_the_in_process_sum_has_the_same_bits(size):
    rows = np.random.default_rng(size).normal(size=(size, 5)) * [1e-12, 1, 1e6, 1e30, 0]
    total = ring_sum(ring(size), rows)
    np.testing.assert_allclose(total, [math.fsum(column) for column in rows.T], rtol=5e-16)
    np.testing.assert_array_equal(total, exact_sum(list(rows)))
    assert len(partners(0, size)) == min(size - 1, 16)


def test_the_fullest_ring_does_not_wrap():
    largest = np.nextafter(fixedpoint.LARGEST, 0)
    total = ring_sum(ring(200), [[largest, -largest]] * 200)
    np.testing.assert_allclose(total, [200 * largest, -200 * largest], rtol=5e-16)


@pytest.mark.parametrize("value", [2.0**151, -1e300, np.inf, np.nan])
def test_overflow_is_an_error(value):
    with pytest.raises(LocalError):
        ring_sum(ring(2), [[0], [value]])


def test_agents_who_were_told_different_things_give_no_total():
    with pytest.raises(RemoteError, match="do not cancel"):
        ring_sum(ring(3), [[1], [2], [3]], told={1: b"y"})


def test_nobody_but_the_first_agent_can_open_the_total():
    """Its own mask follows from nothing that others know, and so differs in rings alike."""
    returned = []
    for _ in range(2):
        members, partial = ring(3), None
        for member in members:
            partial = member.add(partial, member.share(np.array([1.0, 2.0]), b"x"))
        returned.append(integers(partial))
        assert members[0].total(partial).tolist() == [3, 6]
    assert all(one != other for one, other in zip(*returned, strict=True))


def test_a_share_follows_the_specification():
    """docs/internals/protocol.md, written out again with Python's integers."""

    def hkdf(secret, purpose, salt=None):
        return HKDF(SHA256(), 32, salt, b"proxring 1 " + purpose).derive(secret)

    def mask_key(position):
        return X25519PrivateKey.from_private_bytes(hkdf(seed(position), b"mask key"))

    def mask(partner):
        key = hkdf(mask_key(1).exchange(mask_key(partner).public_key()), b"mask stream", SALT)
        counter = hashlib.sha256(SALT + b"told").digest()[:16]
        return integers(Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor().update(zeros))

    zeros, shares = bytes(3 * 40), [3 * 2**159, -(2**161), 0]
    expected = [(s - a + b) % MODULUS for s, a, b in zip(shares, mask(0), mask(2), strict=True)]
    second = ring(3)[1]
    assert integers(second.add(zeros, second.share(np.array([1.5, -2]), b"told"))) == expected


def rounded_once(rows, bits):
    """Python's integers are exact, and it rounds their quotient correctly."""
    return [
        sum(math.trunc(Fraction(value) * 2**width) for value in column) / 2**width
        for column, width in zip(rows.T.tolist(), bits, strict=True)
    ]


def hard_shares(agents, size, powers):
    """Shares of very different sizes, half of whose columns nearly cancel."""
    generator = np.random.default_rng([agents, size])
    rows = generator.normal(size=(agents, size)) * 2.0 ** generator.integers(
        *powers, (agents, size)
    )
    rows[-1, ::2] = -rows[:-1, ::2].sum(axis=0) / max(1, agents // 20)
    return rows * (generator.random(rows.shape) < 0.9)


@pytest.mark.parametrize("agents", [1, 2, 3, 18])
@pytest.mark.parametrize(("size", "narrow"), [(3, 2), (300, 0), (300, 289), (300, 300), (9, 99)])
@pytest.mark.parametrize("powers", [(-3, 3), (-170, 12)])
def test_both_drivers_round_the_exact_total_once(agents, size, narrow, powers):
    rows = hard_shares(agents, size, powers)
    expected = np.array(rounded_once(rows, ([100] * narrow + [160] * size)[:size])) + 0.0
    assert ring_sum(ring(agents), rows, narrow=narrow).tobytes() == expected.tobytes()
    assert exact_sum(list(rows), narrow).tobytes() == expected.tobytes()


def test_a_thousand_agents_add_up_in_process():
    rows = hard_shares(1000, 70, (-60, 15))
    rows[:, 0] = np.nextafter(fixedpoint.LARGEST_NARROW, 0)
    rows[:, -1] = np.nextafter(fixedpoint.LARGEST, 0)
    assert exact_sum(list(rows), 40).tolist() == rounded_once(rows, [100] * 40 + [160] * 30)


@given(st.lists(st.tuples(st.integers(-(2**53), 2**53), st.integers(0, 260)), min_size=1))
def test_column_sums_are_correctly_rounded(numbers):
    column = [float(digits * 2**power) for digits, power in numbers]
    table = np.tile(np.array(column)[:, np.newaxis], 300)
    assert set(column_sums(table).tolist()) == {float(sum(map(int, column)))}


def test_narrow_values_lie_side_by_side_in_one_integer():
    data = fixedpoint.to_bytes(fixedpoint.encode(np.array([1.5, -2, 3]), 2, zeros=1))
    assert len(data) == 2 * 16 + 2 * 40
    whole = 3 * 2**99 - (2**101 << 128) + (3 * 2**160 << 256)
    assert int.from_bytes(data, "little") == whole


def test_the_fullest_ring_does_not_wrap_a_narrow_sum():
    largest = np.nextafter(fixedpoint.LARGEST_NARROW, 0)
    total = ring_sum(ring(200), [[largest, -largest, 1]] * 200, narrow=3)
    assert total.tolist() == [200 * largest, -200 * largest, 200]


def test_a_narrow_overflow_gives_no_total_and_tells_nothing_of_the_shares():
    seen = []
    for _ in range(2):
        members, partial = ring(3), None
        for member, row in zip(members, ([1, 2], [2.0**19, 1], [3, 4]), strict=True):
            partial = member.add(partial, member.share(np.array(row, float), b"x", 2))
        digits = fixedpoint.from_bytes(partial, 2).astype(np.int64)
        members[0].unmask(digits)
        seen.append(fixedpoint.decode(digits, 2))
        assert members[0].total(partial) is None
    # The same shares, and all that the first agent can open differs.
    assert (seen[0] != seen[1]).all()
    assert exact_sum([np.array([2.0**19, 2.0**-120])], 2).tolist() == [2.0**19, 2.0**-120]


@pytest.mark.parametrize("value", [2.0**151, np.nan])
def test_what_no_width_holds_is_an_error_in_a_narrow_sum_too(value):
    with pytest.raises(LocalError):
        ring_sum(ring(2), [[0], [value]], narrow=1)
