"""The rules of a policy. Each raises a Refusal, whose text is for the site's owner alone."""

from collections.abc import Iterable

from ...agents.errors import InputError
from ...scenarios.messages import counted, shown
from ...scenarios.policy import Policy
from .extracts import Extract
from .groups import small_groups
from .leverage import Outlier, find_outlier, width

# A row that a combination of columns singles out has 1. A skewed laboratory value can top 0.5.
MOST_LEVERAGE = 0.9
# With fewer rows for each column, rows exceed that limit by chance. Only a leverage of 1 is news.
_ROWS_A_COLUMN, _CERTAIN = 5, 1 - 1e-9
# With fewer still, nearly any design singles out a row among the site's own.
_FEWEST_A_COLUMN = 2
# The search costs rows × columns², which a wider table without a policy is spared.
_WIDEST_WARNED = 500
_MOST_NAMED = 4

UNLIMITED_EPSILON = (
    "under [privacy] the policy's rules on rows do not apply, and no `budget` limits ε in their "
    "place, so a large ε or many runs can give single rows away"
)


class Refusal(InputError):
    """`rule` is a key of [policy], or another word that holds nothing of the table."""

    def __init__(self, rule: str, text: str) -> None:
        super().__init__(text)
        self.rule = rule


def refusal(rule: str, cause: str, remedy: str) -> Refusal:
    return Refusal(rule, f"the policy refuses this run ({rule}): {cause}. {remedy}")


def unlimited_epsilon() -> Refusal:
    """For a study that its owner does not see, and whose ε the operator alone would choose."""
    return refusal(
        "budget", UNLIMITED_EPSILON, "Set a `budget`, or `approve = true` to judge each study"
    )


def check_ring(policy: Policy, method: str, agents: int) -> None:
    if method not in policy.methods:
        raise refusal(
            "methods",
            f"it uses {method}, and the policy allows {', '.join(policy.methods) or 'none'}",
            f"Ask for an allowed method, or add {method} to `methods`",
        )
    if agents < policy.min_agents:
        raise refusal(
            "min_agents",
            f"it has {counted(agents, 'agent')}, and the policy asks for {policy.min_agents}",
            "Ask for more members, whose shares hide yours, or lower `min_agents`",
        )


def check_columns(policy: Policy, columns: Iterable[str]) -> None:
    allowed = policy.columns
    if others := [name for name in columns if allowed is not None and name not in allowed]:
        them = "it" if len(others) == 1 else "them"
        raise refusal(
            "columns",
            f"it reads {_listed(others)}, which the policy does not list",
            f"Ask for a study without {them}, or add {them} to `columns`",
        )


def check_rows(policy: Policy, extract: Extract) -> None:
    """Apply the rules that read one run's rows."""
    # No rows are refused like a few, or a refusal would tell whether a subset has a member.
    if extract.rows < policy.min_rows:
        raise refusal(
            "min_rows",
            f"it uses {counted(extract.rows, 'row')} of {extract.source}, and the policy asks for "
            f"{policy.min_rows}",
            "Ask for a wider subset, or lower `min_rows`",
        )
    for group in small_groups(extract, policy.min_count):
        raise refusal(
            "min_count",
            f"{extract.source} has {counted(group.size, 'row')} in which {group.condition}, and "
            f"the policy asks for {policy.min_count} or none",
            "Ask for a study that merges this level with another or leaves the column out, or "
            "lower `min_count`",
        )
    if extract.matrix is not None and (outlier := find_outlier(extract)).leverage > MOST_LEVERAGE:
        raise refusal(
            "leverage",
            f"in {extract.source}, {_singled_out(outlier)}, and the policy allows {MOST_LEVERAGE}",
            "Ask for a model with fewer columns, or with the logarithm of a skewed one; or correct "
            "the row, if it is a mistake",
        )


def exposure_warning(extract: Extract) -> str | None:
    """Return what a site without a policy should know of a row that can be singled out."""
    columns = width(extract)
    if (
        extract.matrix is None
        or extract.rows < _FEWEST_A_COLUMN * columns
        or columns > _WIDEST_WARNED
    ):
        return None
    outlier = find_outlier(extract)
    if outlier.leverage <= (
        MOST_LEVERAGE if extract.rows >= _ROWS_A_COLUMN * columns else _CERTAIN
    ):
        return None
    return (
        f"{_singled_out(outlier)}. Unless other agents have rows like it, the totals or the result "
        "can give that row away; a [policy] would refuse this run"
    )


def _singled_out(outlier: Outlier) -> str:
    return (
        f"row {outlier.row} can be singled out by {_listed(outlier.columns)}: its leverage is "
        f"{outlier.leverage:.2f}"
    )


def _listed(names: list[str]) -> str:
    texts = [shown(name) for name in names[:_MOST_NAMED]]
    if more := len(names[_MOST_NAMED:]):
        texts.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
