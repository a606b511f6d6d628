"""The network's view, and private numbers that appear as they are."""

import json
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from proxring.privacy import assert_leak, audit
from proxring.privacy.scoring.verbatim import Needles


def listen(scenario, method="consensus", rounds=12):
    return audit(scenario, "agent-3", method=method, rounds=rounds, dishonest=False)


def verbatim_observers(found):
    return {each.observer for each in found.findings if each.secret == "verbatim" and each.is_leak}


@pytest.mark.parametrize(
    "method",
    [
        "consensus",
        *(pytest.param(m, marks=pytest.mark.long) for m in ("halpern", "km", "ism", "psm")),
    ],
)
def test_the_network_reads_nothing_and_no_number_travels_verbatim(small, method):
    found = listen(small, method)
    assert found.network.frames > 5 * 12
    assert found.network.readable == 0
    assert all(
        each.score.error is None for each in found.findings if each.observer in ("network", "relay")
    )
    assert not verbatim_observers(found)


@pytest.mark.long
def test_without_encryption_the_network_recovers_the_weights(small, weaken):
    weaken("no-encryption", "message")
    found = listen(small, "km", 60)
    assert found.network.readable > 5 * 60
    assert_leak(found, "network", "weights")
    assert_leak(found, "network", "verbatim")
    assert_leak(found, "relay", "verbatim")


@pytest.mark.long
def test_numbers_planted_in_a_message_are_found_by_its_receiver_alone(small, weaken):
    weaken("message")
    found = listen(small)
    assert found.finding("successor", "verbatim").how == "in agent-4's messages"
    assert verbatim_observers(found).isdisjoint({"network", "operator", "predecessor"})


@pytest.mark.long
def test_numbers_in_a_log_count_only_for_its_owner(small, weaken, monkeypatch):
    weaken("own-log")
    monkeypatch.setenv("PRIVACY_LOG_LINE", str(small.agents[2].private["objective"][0]["offset"]))
    found = listen(small)
    assert found.finding("operator", "verbatim").how == "in operator's log"
    assert verbatim_observers(found) == {"operator", "neighbours and operator"}


@pytest.mark.long
def test_a_number_in_an_output_file_is_found(small):
    number = small.agents[2].private["anchor"][0]
    found = listen(replace(small, settings=replace(small.settings, name=f"run {number}")))
    assert found.finding("operator", "verbatim").how == "in result.json"


LONG, ROUND = np.array([0.363038, -np.pi, 1.2345678e-7]), np.array([80.0, 27.0, 89.0])


@pytest.mark.parametrize("numbers", [LONG, ROUND])
@pytest.mark.parametrize(
    "encode",
    [
        lambda a: b"odd" + a.tobytes(),
        lambda a: (-a).tobytes(),
        lambda a: msgpack.packb(a.tolist()),
        lambda a: json.dumps(a.tolist()).encode(),
        lambda a: ";".join(f"{v:.8g}" for v in a).encode(),
    ],
)
def test_needles_are_found_in_each_encoding(numbers, encode):
    needles = Needles([numbers])
    assert len(needles.find([encode(numbers)])) == len(needles) > 0
    assert not needles.find([encode(numbers * 1.001)])


def test_common_and_public_numbers_are_no_needles():
    assert not len(Needles([np.array([1.0, 2.0, 3.0]), np.array([150.0]), LONG], known=[LONG]))


def test_a_date_or_a_list_of_indices_is_no_private_number():
    needles = Needles([np.array([12.0, 19.0, 5.0]), np.array([1.0, 2.0, 4.0])])
    assert needles.find([b"12, 19, 5"]) == {(12.0, 19.0, 5.0)}
    assert not needles.find([b"2026-12-19 05:04:11,123 started", np.array([1.0, 2, 4]).tobytes()])
