"""The paper's findings, each as comparisons that a run can pass or fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .published import INCREMENTAL, NAMES, ROUNDS, STEP_POWERS, Reading
from .runs import Curve, Variant

# Counts of rounds this close are "almost the same", and neither is "faster".
ALIKE = 0.1
# The share of D_0 that counts as near zero.
SMALL = 0.01
# The latest round in the D_n column of the paper's Table 2.
EARLY = 250
_ROUNDING = 1e-12

Curves = Mapping[Variant, Curve]
# None where the run was too short to tell.
Check = tuple[bool | None, str]


@dataclass(frozen=True)
class Finding:
    claim: str
    test: str
    checks: Sequence[Check]

    @property
    def verdict(self) -> str:
        outcomes = {outcome for outcome, _ in self.checks}
        if {True, False} <= outcomes:
            return "holds in part"
        if None in outcomes:
            return "undecided"
        return "holds" if True in outcomes else "does not hold"


def findings(curves: Curves, consistent: bool) -> list[Finding]:
    """Return the findings of section 5.1 or 5.2."""
    case = _Case(curves, consistent)
    shuffling = Finding(
        "The order of the agents hardly matters to Alg.3.1 and Alg.4.1.",
        f"rounds within {ALIKE:.0%}, shuffled against fixed",
        [case.shuffled_alike(m, s) for m, s in product(("halpern", "km"), STEP_POWERS)],
    )
    slow_psm = Finding(
        "PSM converges more slowly than the incremental methods.",
        "a higher F_n in the last round than all three",
        [case.psm_is_behind(steps) for steps in STEP_POWERS],
    )
    return [*(_first(case) if consistent else _second(case)), slow_psm, shuffling]


def _first(case: "_Case") -> list[Finding]:
    fewer = f"over {ALIKE:.0%} fewer rounds until the rule on F_n lasts"
    return [
        Finding(
            "Step sizes (ii) are faster than (i) for the incremental methods.",
            fewer,
            [case.faster((m, "ii"), (m, "i")) for m in INCREMENTAL],
        ),
        Finding(
            "Alg.4.1(i) and ISM(i) do better than Alg.3.1(i) and PSM(i).",
            fewer,
            [
                case.faster((a, "i"), (b, "i"))
                for a, b in product(("km", "ism"), ("halpern", "psm"))
            ],
        ),
        Finding(
            "Alg.3.1(ii), Alg.4.1(ii) and ISM(ii) do almost equally well.",
            f"rounds within {ALIKE:.0%}",
            [
                case.alike((a, "ii"), (b, "ii"))
                for a, b in (("halpern", "km"), ("halpern", "ism"), ("km", "ism"))
            ],
        ),
        Finding(
            "The proximal methods converge faster than the subgradient method ISM (abstract).",
            fewer,
            [case.faster((m, s), ("ism", s)) for m, s in product(("halpern", "km"), STEP_POWERS)],
        ),
        Finding(
            f"PSM needs more than {ROUNDS} rounds.",
            "rounds until the rule on F_n lasts",
            [case.psm_needs_all_rounds(steps) for steps in STEP_POWERS],
        ),
        Finding(
            "D_n tends to 0 under every method.",
            f"at the start, halfway and at the end, D_n falls, and to below {SMALL:.0%}",
            [case.residual_vanishes(choice) for choice in product(NAMES, STEP_POWERS)],
        ),
    ]


def _second(case: "_Case") -> list[Finding]:
    lower = "a lower F_n, both where its rule begins to last and in the last round"
    return [
        Finding(
            "Step sizes (ii) need more rounds than (i) for the incremental methods.",
            f"(i) takes over {ALIKE:.0%} fewer rounds until the rule on F_n lasts",
            [case.faster((m, "i"), (m, "ii")) for m in INCREMENTAL],
        ),
        Finding(
            "Step sizes (ii) optimize better than (i) for the incremental methods.",
            lower,
            [check for m in INCREMENTAL for check in case.lower((m, "ii"), (m, "i"))],
        ),
        Finding(
            "Alg.3.1(ii) optimizes better than Alg.4.1(ii) and ISM(ii).",
            lower,
            [check for m in ("km", "ism") for check in case.lower(("halpern", "ii"), (m, "ii"))],
        ),
        Finding(
            "Every method reaches the constraint set early.",
            f"D_n below {SMALL:.0%} of D_0 in round {EARLY}",
            [case.residuals_fall_early()],
        ),
    ]


def shown_round(reading: Reading) -> str:
    return f"{'' if reading.met else '>'}{reading.round}"


def _fewer(a: Reading, b: Reading) -> bool | None:
    """An unmet rule gives only a lower bound on the rounds."""
    fewer = a.round < (1 - ALIKE) * b.round
    return fewer if (a.met if fewer else b.met) else None


def _alike(a: Reading, b: Reading) -> bool | None:
    outcomes = _fewer(a, b), _fewer(b, a)
    if any(outcomes):
        return False
    return None if None in outcomes else True


# A method and its step sizes.
_Choice = tuple[str, str]


@dataclass(frozen=True)
class _Case:
    curves: Curves
    consistent: bool

    def _curve(self, method: str, steps: str, order: str = "fixed") -> Curve:
        return self.curves[Variant(self.consistent, method, steps, order)]

    def _label(self, choice: _Choice) -> str:
        return Variant(self.consistent, *choice).label

    def _readings(self, a: _Choice, b: _Choice) -> tuple[Reading, Reading]:
        return self._curve(*a).lasting_reading, self._curve(*b).lasting_reading

    def _rounds(self, a: _Choice, b: _Choice) -> str:
        first, second = map(shown_round, self._readings(a, b))
        return f"{self._label(a)} {first}, {self._label(b)} {second}"

    def faster(self, a: _Choice, b: _Choice) -> Check:
        return _fewer(*self._readings(a, b)), self._rounds(a, b)

    def alike(self, a: _Choice, b: _Choice) -> Check:
        return _alike(*self._readings(a, b)), self._rounds(a, b)

    def shuffled_alike(self, method: str, steps: str) -> Check:
        a, b = (self._curve(method, steps, o).lasting_reading for o in ("shuffled", "fixed"))
        return _alike(a, b), f"{self._label((method, steps))} {shown_round(a)}, {shown_round(b)}"

    def lower(self, a: _Choice, b: _Choice) -> list[Check]:
        def check(where: str, first: float, second: float, known: bool = True) -> Check:
            text = f"{where}: {self._label(a)} {first:.4f}, {self._label(b)} {second:.4f}"
            return bool(first < second) if known else None, text

        first, second = self._readings(a, b)
        return [
            check("at the rule", first.value, second.value, first.met and second.met),
            check("at the end", self._curve(*a).objective[-1], self._curve(*b).objective[-1]),
        ]

    def psm_is_behind(self, steps: str) -> Check:
        own = self._curve("psm", steps).objective[-1]
        others = max(self._curve(method, steps).objective[-1] for method in INCREMENTAL)
        return bool(own > others), f"PSM({steps}) {own:.3f}, the others at most {others:.3f}"

    def psm_needs_all_rounds(self, steps: str) -> Check:
        reading = self._curve("psm", steps).lasting_reading
        if reading.met:
            outcome: bool | None = reading.round > ROUNDS
        else:
            outcome = True if reading.round >= ROUNDS else None
        return outcome, f"PSM({steps}) {shown_round(reading)}"

    def residual_vanishes(self, choice: _Choice) -> Check:
        curve = self._curve(*choice)
        first, last = curve.residual[0], curve.residual[-1]
        halfway = _residual_at(curve, curve.rounds[-1] / 2)
        text = f"{self._label(choice)} {first:.1e}, {halfway:.1e}, {last:.1e}"
        if last < SMALL * first and last <= halfway + _ROUNDING * first:
            return True, text
        return False if curve.rounds[-1] >= ROUNDS else None, text

    def residuals_fall_early(self) -> Check:
        if self._curve("km", "i").rounds[-1] < EARLY:
            return None, f"the run ended before round {EARLY}"
        curves = (self._curve(*choice) for choice in product(NAMES, STEP_POWERS))
        worst = max(_residual_at(curve, EARLY) / curve.residual[0] for curve in curves)
        return bool(worst < SMALL), f"at most {worst:.1e} of D_0"


def _residual_at(curve: Curve, round: float) -> float:
    """Return the last D_n that was measured up to the round."""
    return float(curve.residual[np.isfinite(curve.residual) & (curve.rounds <= round)][-1])
