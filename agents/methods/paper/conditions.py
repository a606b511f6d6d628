"""Default step sizes, and the paper's conditions on them."""

from ...settings import CallableSchedule, Schedule, Settings

StepSizes = Schedule | CallableSchedule
PAPER_METHODS = ("halpern", "km", "ism", "psm")
# The paper's choice (ii).
_GAMMA = Schedule(1e-3, 1 / 8)
_HALPERN_ALPHA = Schedule(1e-3, 3 / 4)
_KM_ALPHA = Schedule(0.5)
# Under steps = "auto" the stages shorten γ, so its power is only as large as C7 needs it to be.
# The scales are the run's to choose. The anchor's pull biases x, so it starts out faint.
_CHOSEN_GAMMA = Schedule(1.0, 1 / 128)
_CHOSEN_HALPERN_ALPHA = Schedule(1e-7, 3 / 4)


def chooses_steps(settings: Settings) -> bool:
    """Return whether the run takes its metric and schedules from the data."""
    return settings.steps == "auto" and settings.method in PAPER_METHODS


def default_steps(settings: Settings) -> tuple[Schedule, Schedule]:
    """Return the method's own (γ, α). Under steps = "auto" the run changes their scales."""
    chosen = chooses_steps(settings)
    gamma, alpha = (_CHOSEN_GAMMA, _CHOSEN_HALPERN_ALPHA) if chosen else (_GAMMA, _HALPERN_ALPHA)
    return gamma, alpha if settings.method == "halpern" else _KM_ALPHA


def step_sizes(settings: Settings) -> tuple[StepSizes, StepSizes]:
    """Return (γ, α), with the method's defaults where the scenario is silent."""
    gamma, alpha = default_steps(settings)
    return settings.gamma or gamma, settings.alpha or alpha


def step_warnings(settings: Settings) -> list[str]:
    """Name each condition that γ_n ∝ (n + 1)^−a and α_n ∝ (n + 1)^−b break."""
    if settings.method in ("consensus", "noisy") and (settings.gamma or settings.alpha):
        return [f"{settings.method} has no step sizes, so gamma and alpha are not used"]
    if settings.method not in PAPER_METHODS:
        return []
    gamma, alpha = step_sizes(settings)
    if not (isinstance(gamma, Schedule) and isinstance(alpha, Schedule)):
        # No finite number of a callable's values shows whether it meets the conditions.
        return []
    a, b = gamma.power, alpha.power
    if settings.method == "halpern":
        # Differences of a power law lose one power of n, and vanish for a constant.
        conditions = [
            (a > 0, "γ_n → 0", "gamma's power must be above 0"),
            (b > 0, "α_n → 0", "alpha's power must be above 0"),
            (b <= 1 and alpha.scale > 0, "C1", "Σ α_n must diverge: a power of at most 1"),
            (a == 0 or a + b < 1, "C2", "the two powers must add up to less than 1"),
            (b == 0 or a < 1, "C3", "gamma's power must be below 1"),
            (a == 0 or a + b < 1, "C4", "the two powers must add up to less than 1"),
            (b > a, "C5", "α_n / γ_n must vanish: alpha's power must be above gamma's"),
        ]
    else:
        conditions = [
            (b == 0 and 0 < alpha.scale < 1, "C6", "alpha must be a constant between 0 and 1"),
            (a > 0, "C7", "γ_n must vanish: gamma's power must be above 0"),
            (a <= 1, "C8", "Σ γ_n must diverge: gamma's power must be at most 1"),
        ]
    return [
        f"the step sizes break condition {name} ({need}), so convergence is not assured"
        for holds, name, need in conditions
        if not holds
    ]


def ring_warnings(settings: Settings, agents: int) -> list[str]:
    """Return all that a user should hear before a run."""
    two = "in a ring of two a sum hides nothing: the total less one's own share is the other's"
    # Under differential privacy each of two agents adds all the noise that its promise needs.
    warnings = step_warnings(settings) + ([two] if agents == 2 and not settings.privacy else [])
    if settings.method == "consensus" and not settings.capabilities.conditioning_tests:
        warnings.append(
            "the ring file has format 1, under which `solved` can be wrong for nearly collinear "
            "columns; `format = 2` checks more, and needs proxring 0.2 or later at every party"
        )
    return warnings
