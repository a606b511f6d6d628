"""What the parties may say to each other under each format of the ring file.

This is the one table of formats. All other code asks for a capability by its name.
"""

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

NEWEST_PROTOCOL = 3


def _since(protocol: int) -> Any:
    return field(metadata={"since": protocol})


@dataclass(frozen=True)
class Capabilities:
    # Format 2, from proxring 0.2.
    # The parties compare the format itself before the first round.
    declared_format: bool = _since(2)
    # Couplings, private variables, inference, [columns], [privacy], steps = "auto", a method of
    # one's own, and a party without an address.
    optional_settings: bool = _since(2)
    # A long frame travels in fragments, with beats between them.
    fragments: bool = _since(2)
    # A beat passes on which link cannot be reached.
    link_news: bool = _since(2)
    # A lap leaves out the values of its ask, and the pieces of a long sum follow each other.
    pipelined_sums: bool = _since(2)
    # Sums of 16 bytes a value, and the op that repeats one in 40 bytes.
    narrow_sums: bool = _since(2)
    # A last lap, in which each agent keeps its own part of the answer.
    concluding_lap: bool = _since(2)
    # The result carries prices, warnings and a covariance.
    result_details: bool = _since(2)
    # The survey, Newton's method and the search for separation.
    newton: bool = _since(2)
    # The splitting's matrix can be summed as a sparse one.
    sparse_matrix: bool = _since(2)
    # The splitting's totals hold the worst violation of a row, and two tests of conditioning.
    conditioning_tests: bool = _since(2)

    # Format 3, from proxring 0.3.
    # The operator is told of laps, recoveries and unmet tests while the run goes on.
    progress_reports: bool = _since(3)
    # An agent drops a model's needless helpers, and keeps dense rows out of the summed matrix.
    # Both change what its checkpoints hold.
    presolve: bool = _since(3)
    # The long rows of the splitting's matrix can be summed apart, as a matrix of low rank.
    low_rank_sums: bool = _since(3)
    # A solved x is moved exactly onto the bounds and zeros that it lies next to.
    snapping: bool = _since(3)
    # Under steps = "auto", the pooled gradient and Hessian show when a smooth fit has settled.
    newton_decrement: bool = _since(3)
    # The sums for a fit's likelihood, dispersion and robust errors, and a count of its offsets.
    fit_figures: bool = _since(3)
    # The result carries those figures, the unmet tests and the table of [describe].
    extended_details: bool = _since(3)
    # The settings [fit] and [describe].
    formulas: bool = _since(3)
    # Codes for a missing value, under [columns].
    missing_codes: bool = _since(3)
    # The op with which the splitting goes back to where it was before a remedy.
    snapshots: bool = _since(3)
    # Parties without an address meet at a relay.
    relay: bool = _since(3)
    # Standing agents, and the offers and replies by which the operator brings them a study.
    standing_ring: bool = _since(3)
    # The declaration lists each member, so that a disagreement names the entry.
    member_entries: bool = _since(3)


@cache
def capabilities_of(protocol: int) -> Capabilities:
    return Capabilities(*(protocol >= entry.metadata["since"] for entry in fields(Capabilities)))
