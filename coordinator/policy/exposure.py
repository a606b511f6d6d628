"""What each party learns under a method, in a site owner's terms. docs/privacy.md has the rest."""

from collections.abc import Iterator

from ...agents.local.part import Part
from ...agents.settings import Settings
from .site import Site

_RELAYING = ("halpern", "km", "ism")
_SMOOTH_FITS = ("sum_squares", "logistic", "poisson", "cox")


def what_they_learn(site: Site, part: Part | None) -> dict[str, str]:
    """Return one sentence for each observer. `part` is None where the run is refused."""
    settings, agents, name = site.settings, site.agents, site.spec.name
    result = "; ".join(_in_the_result(settings))
    learned = {"Whoever gets the result": result}
    if site.operator:
        learned["The operator"] = "the result, and totals of progress such as the objective"
    if len(agents) == 1:
        return learned
    compared = settings.fit and not settings.privacy
    moments = ", with each column's pooled mean and variance" if compared else ""
    learned["The other members"] = f"the result and every request{moments}. {_in_passing(site)}"
    first = "you" if agents[0] == name else agents[0]
    learned[f"The first agent ({first})"] = f"all that, and {_in_the_totals(settings, part)}"
    if privacy := settings.privacy:
        others = f", if {privacy.honest} agents add their noise" if privacy.honest > 1 else ""
        learned["Anybody, even by cheating"] = f"no more of any one row than ε and δ allow{others}"
    else:
        who = "The other agent" if len(agents) == 2 else "All other agents together"
        learned[who] = "your own share of every total"
    return learned


def _in_the_result(settings: Settings) -> Iterator[str]:
    if settings.describe:
        groups = f", in all and for each level of {by}" if (by := settings.describe.by) else ""
        yield f"each column's pooled count, missing values, and mean and sd or levels{groups}"
        return
    if settings.privacy:
        yield "an estimate of x with noise in it"
        return
    yield "the coefficients and the objective" if settings.fit else "x and the objective"
    if settings.inference:
        yield "the number of rows; the covariance, which shows the pooled XᵀX"
    if settings.couplings:
        yield "the prices, which show the marginal cost of every agent whose limits do not bind"
    if settings.fit and settings.fit.sites:
        yield "through `site`, figures of your rows alone"


def _in_passing(site: Site) -> str:
    settings = site.settings
    if settings.method in _RELAYING or (
        settings.method == "python" and settings.pattern == "relay"
    ):
        return (
            f"Under {settings.method}, x passes from hand to hand without a mask, so your two "
            "neighbours together can work out your objective"
        )
    return "Your share of each sum passes them under a mask"


def _in_the_totals(settings: Settings, part: Part | None) -> str:
    if settings.privacy:
        return "pooled counts, moments and gradients, each with noise"
    if settings.describe:
        return "the pooled sums behind those figures"
    cheating = "If it cheats, it gets them at points of its choice, which can show single rows"
    if settings.method != "consensus":
        return f"the total objective along the way, and under psm the mean step. {cheating}"
    losses = {settings.fit.loss} if settings.fit else set()
    losses |= {term.atom.name for term in part.objective if term.table} if part else set()
    if losses == {"sum_squares"}:
        return "the pooled XᵀX, Xᵀy and yᵀy"
    if losses and losses.issubset(_SMOOTH_FITS):
        return f"the pooled objective, gradient and Hessian at each x. {cheating}"
    return f"the pooled AᵀA of all agents' rows, and the totals of each round. {cheating}"
