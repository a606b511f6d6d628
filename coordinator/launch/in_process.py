"""Runs a scenario in this process: the ring's iterates, with none of its privacy."""

import sys
import time
import traceback
from contextlib import redirect_stdout
from pathlib import Path

from ...agents.errors import InputError, public_cause
from ...agents.runtime.in_memory import AgentError, run_in_memory
from ...agents.runtime.summary import Ending, summarize
from ...protocol.messages import Failure
from ...scenarios.build import build_part
from ...scenarios.scenario import Scenario
from ..records.files import write_run
from ..records.result import Result, make_result
from ..records.workspace import claim_run_folder, keep_log
from .launcher import Watcher


def run_in_process(
    scenario: Scenario,
    *,
    operator: bool = True,
    out: Path | None = None,
    watcher: Watcher | None = None,
) -> Result:
    """Raises InputError for bad input."""
    scenario = scenario.resolved()
    # What users' code prints must not end up in `--json` output.
    with claim_run_folder(out, resume=False), redirect_stdout(sys.stderr):
        ending = _run(scenario, operator, watcher or Watcher())
        names = tuple(agent.name for agent in scenario.agents)
        result = make_result(scenario.settings, names, ending)
        if out:
            write_run(out, result)
    return result


def _run(scenario: Scenario, operator: bool, watcher: Watcher) -> Ending:
    settings = scenario.settings
    parts = [build_part(agent, settings) for agent in scenario.agents]
    began = time.monotonic()
    try:
        outcome, history = run_in_memory(
            settings,
            parts,
            operator=operator,
            listener=lambda figures: watcher.progress(figures.round, figures),
        )
    except AgentError as error:
        agent, cause = scenario.agents[error.index], error.__cause__ or error
        if isinstance(cause, InputError):
            raise InputError(f"{agent.place}: {cause}") from None
        log = keep_log("".join(traceback.format_exception(cause)).encode(errors="replace"))
        failure = Failure(agent.name, f"failed: {public_cause(cause)} (its log: {log})")
        return Ending(None, failure, error.history)
    return Ending(summarize(outcome, time.monotonic() - began), None, history)
