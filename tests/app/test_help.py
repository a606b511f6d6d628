"""What `--help` and `help()` show."""

import doctest
import inspect
import re

import pytest
from processes import command_here

import proxring
from proxring import api, terms
from proxring.cli import build_app

COMMANDS = [command.name for command in build_app().registered_commands]
DOCUMENTED = [
    *(getattr(proxring, name) for name in ("Agent", "load", "problem", "solve", "predict")),
    *(getattr(terms, name) for name in terms.__all__),
]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_values_and_not_python_types(name):
    text = command_here(name, "--help").output
    assert text.startswith("Usage:")
    assert re.findall(r"<\S+>|\{\S+\}|\b(?:TEXT|INTEGER|FLOAT)\b", text) == []


def test_the_list_of_commands_cuts_no_sentence():
    assert "..." not in command_here("--help").output.partition("Commands:")[2]


@pytest.mark.parametrize("public", DOCUMENTED, ids=lambda public: public.__name__)
def test_a_docstring_gives_each_parameter_and_an_example(public):
    described = re.findall(r"^ +\**(\w+): ", public.__doc__, re.M)
    assert set(inspect.signature(public).parameters) <= set(described)
    assert ">>> " in public.__doc__


def test_the_examples_of_the_api_print_what_they_say():
    failed, tried = doctest.testmod(api, extraglobs={"proxring": proxring, "terms": terms})
    assert (failed, tried > 4) == (0, True)


@pytest.mark.filterwarnings("ignore:undetermined")
@pytest.mark.parametrize("name", terms.__all__)
def test_the_example_of_a_term_is_accepted_by_an_agent(name):
    scope = {"terms": terms}
    for example in doctest.DocTestParser().get_examples(getattr(terms, name).__doc__):
        exec(example.source, scope)
    kinds = {"contributions": ["contribution"], "objective": [*terms.FUNCTIONS, "function"]}
    key = next((key for key, names in kinds.items() if name in names), "constraints")
    couplings = [{"name": "balance", "size": 1}] * (key == "contributions")
    agent = proxring.Agent("a", **{key: [scope["term"]]})
    scenario = proxring.problem(3, [agent], couplings=couplings)
    assert proxring.solve(scenario, max_rounds=1, in_process=True).status != "failed"
