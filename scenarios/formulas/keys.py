"""The keys of [fit] and [describe]."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...agents.errors import InputError
from ...agents.settings import Describe, Fit
from ...agents.terms.atoms import Function
from ...agents.terms.checks import EntryError
from ...agents.terms.functions import FUNCTIONS
from .. import values
from ..messages import at, shown, table_of
from ..tables.columns import Columns
from .model import SITE, Model, columns_in, with_sites
from .syntax import MOST_VARIABLES, parse_formula

LOSSES = (*(name for name, function in FUNCTIONS.items() if function.needs_target), "cox")
# These are sums of one term for each row.
PRIVATE_LOSSES = tuple(name for name in LOSSES if name in FUNCTIONS and FUNCTIONS[name].separable)
# Each cell of a description is a value of a masked sum.
MOST_CELLS = 100_000

_FIT_KEYS = ("formula", "loss", "subset", "errors", "cluster", "missing")


def loss_class(loss: str) -> type[Function]:
    if loss != "cox":
        return FUNCTIONS[loss]
    # It imports SciPy, which other fits do without.
    from ...agents.terms.functions.cox import Cox

    return Cox


def parse_fit(
    tree: object, columns: Columns, sites: Sequence[str], *, under_privacy: bool = False
) -> Model:
    """Check [fit], without a table. `sites` are the agents' names."""
    if not isinstance(tree, Mapping):
        raise InputError(f"expected a table with `formula` and `loss`, got {shown(tree)}")
    given = {key: value for key, value in tree.items() if value is not None}
    for key in ("formula", "loss"):
        if key not in given:
            raise InputError(f"the key {key!r} is missing")
    with at("loss"):
        loss = values.choice(given["loss"], "loss", LOSSES)
    keys = _loss_keys(loss, given)
    # A table may have a column of this name, such as a tumour's site. It is then listed.
    sites = () if SITE in columns else tuple(sites)
    with at("formula"):
        formula = parse_formula(values.text(given["formula"]), with_sites(columns, sites))
    with at("subset"):
        subset = values.text(given["subset"]).strip() if "subset" in given else None
    with at("missing"):
        missing = _missing(given.get("missing"), under_privacy)
    errors, cluster = _errors(given)
    fit = Fit(formula, loss, keys, subset, errors, cluster, missing, sites)
    model = _with_columns(Model(fit, columns), columns)
    if under_privacy:
        if loss not in PRIVATE_LOSSES:
            raise InputError(
                f"loss: [privacy] cannot protect the rows of {loss}, where one row changes what "
                f"others add; it covers {', '.join(PRIVATE_LOSSES)}"
            )
        with at("formula"):
            model.column_bounds()
        model.outcome_bounds()
    return model


def _loss_keys(loss: str, given: Mapping[str, Any]) -> dict[str, float | str]:
    function = loss_class(loss)
    outcomes = {key: 0.0 for key in function.keys() if key in (function.target_key, "times")}  # noqa: SIM118
    own = {name: key for name, key in function.keys().items() if name not in outcomes}
    if "offset" in given:
        raise InputError("offset: it belongs in the formula, as in y ~ x + offset(log(years))")
    table_of(given, (*_FIT_KEYS, *own))
    keys: dict[str, float | str] = {}
    for name, key in own.items():
        with at(name):
            if key.form == "vector" and isinstance(given.get(name), str):
                keys[name] = values.label(given[name], values.LONGEST_LABEL)
            elif name in given:
                keys[name] = values.number(given[name])
        if key.required and name not in keys:
            raise InputError(f"{loss} needs the key {name!r}")
    numbers = {name: value for name, value in keys.items() if not isinstance(value, str)}
    make: Any = function
    try:
        make(1, **outcomes, **numbers)
    except EntryError as error:
        raise InputError(f"{error.key}: {error.cause}") from None
    return keys


def _missing(value: object, under_privacy: bool) -> str:
    if value is None:
        return "drop" if under_privacy else "refuse"
    choice = values.choice(value, "choice", ("drop", "refuse"))
    if under_privacy and choice == "refuse":
        raise InputError("under [privacy] no row may stop the run, so incomplete rows are dropped")
    return choice


def _errors(given: Mapping[str, Any]) -> tuple[str, str | None]:
    with at("cluster"):
        named = "cluster" in given
        cluster = values.label(given["cluster"], values.LONGEST_LABEL) if named else None
    with at("errors"):
        usual = "robust" if cluster else "classical"
        errors = values.choice(given.get("errors", usual), "choice", ("classical", "robust"))
        if cluster and errors != "robust":
            raise InputError("clustered errors are robust; remove `errors` or `cluster`")
    return errors, cluster


def _with_columns(model: Model, columns: Columns) -> Model:
    """Fill in the columns that the fit reads, and keep the sites only if it uses them."""
    fit = model.fit
    for key, column in model.keys.items():
        if column.column in model.columns and model.columns[column.column].levels:
            raise InputError(f"{key}: {shown(column.column)} is a category, and no number")
    if fit.cluster == SITE and SITE not in columns:
        raise InputError(
            "cluster: it names a column, such as a household; with a whole site as one cluster, "
            "the errors would show that site's own gradient"
        )
    used = columns_in([*model.expressions, *filter(None, [model.subset])])
    uses_sites = SITE in used and SITE not in columns
    if uses_sites and not fit.sites:
        raise InputError("formula: `site` stands for the agents' names, and there are none")
    read = [name for name in used if name != SITE or not uses_sites]
    read += [fit.cluster] if fit.cluster and fit.cluster not in read else []
    fit = replace(fit, sites=fit.sites if uses_sites else (), columns=tuple(read))
    return Model(fit, columns)


def parse_describe(tree: object, columns: Columns) -> Describe:
    table = table_of(tree, ("columns", "by"))
    with at("columns"):
        listed = values.plain(table.get("columns"))
        if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= MOST_VARIABLES:
            raise InputError(f"expected a list of 1 to {MOST_VARIABLES} names, got {shown(listed)}")
        names = values.variables(listed)
        assert not isinstance(names, int)
    levels = {name: len(column.levels or ()) for name, column in columns.items()}
    with at("by"):
        by = None if table.get("by") is None else values.label(table["by"], values.LONGEST_LABEL)
        if by is not None and not levels.get(by):
            raise InputError(f"list the levels of {shown(by)} under [columns]")
    groups = 1 + (levels[by] if by else 0)
    if groups * sum(levels.get(name) or 1 for name in names) > MOST_CELLS:
        raise InputError(f"the table would have more than the limit of {MOST_CELLS:,} cells")
    return Describe(names, by)
