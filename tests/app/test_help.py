"""What `--help` and `help()` show."""

import doctest
import inspect
import pydoc
import re

import pytest
from processes import command_here

import proxring
from proxring import mappings, privacy, terms
from proxring.cli import build_app

COMMANDS = [command.name for command in build_app().registered_commands]
MODULES = {"proxring": proxring, "terms": terms, "mappings": mappings, "privacy": privacy}
PUBLIC = [
    public
    for module in MODULES.values()
    for name in module.__all__
    if callable(public := getattr(module, name))
]
# Users call the functions and these two classes, and are handed the others.
CALLED = [*filter(inspect.isfunction, PUBLIC), proxring.Agent, privacy.Reconstruction]


def each(publics):
    return pytest.mark.parametrize("public", publics, ids=lambda public: public.__name__)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_values_and_not_python_types(name):
    text = command_here(name, "--help").output
    assert text.startswith("Usage:")
    assert re.findall(r"<\S+>|\{\S+\}|\b(?:TEXT|INTEGER|FLOAT)\b", text) == []


def test_the_list_of_commands_cuts_no_sentence():
    assert "..." not in command_here("--help").output.partition("Commands:")[2]


@each([*CALLED, proxring.Result, privacy.Audit, privacy.Finding])
def test_a_docstring_gives_each_parameter(public):
    described = re.findall(r"^ +\**(\w+): ", public.__doc__, re.M)
    assert set(inspect.signature(public).parameters) <= set(described)


AUDITS = (privacy.audit, privacy.assert_leak, privacy.assert_no_leak)


@each([pytest.param(public, marks=[pytest.mark.long] * (public in AUDITS)) for public in CALLED])
def test_a_docstring_has_an_example_that_prints_what_it_says(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, dict(MODULES), "", None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


@each(PUBLIC)
def test_help_shows_no_internals_of_numpy(public):
    assert "numpy._typing" not in pydoc.render_doc(public, renderer=pydoc.plaintext)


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
