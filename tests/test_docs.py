"""The manual's commands run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from processes import proxring_command
from scipy.optimize import lsq_linear

import proxring

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "ARCHITECTURE.md", *sorted(ROOT.glob("docs/**/*.md"))]

# The tutorial's three files: loaves, frost, energy.
BAKERIES = np.array(
    [
        *([120, 2.5, 66], [150, 0, 69.5], [90, 6, 62.5], [200, 1.5, 87]),
        *([100, 0, 55.5], [180, 0.5, 81], [140, 3.5, 72.5]),
        *([110, 8, 73.5], [160, 4.5, 80], [210, 7, 100.5]),
    ]
)


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


@pytest.mark.long
def test_the_tutorial_leads_to_the_answer_that_it_shows(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", text, re.S | re.M):
        (tmp_path / name).write_text(content)
    for line in "".join(blocks(text, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        done = proxring_command(*arguments, cwd=tmp_path)
        assert (program, done.returncode) == ("proxring", 0), done.stderr
    matrix = np.column_stack([np.ones(len(BAKERIES)), BAKERIES[:, :2]])
    expected = lsq_linear(matrix, BAKERIES[:, 2], (-np.inf, [24, np.inf, np.inf]), "bvls").x
    result = proxring.read_run(tmp_path / "run")
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, expected, rtol=1e-4)
    shown = [re.search(rf"^\| {name} \| (\S+) \|", text, re.M)[1] for name in result.variables]
    assert shown == [f"{value:.3f}" for value in expected]
    assert (tmp_path / "run/report.html").exists()


@pytest.mark.long
def test_the_python_page_prints_what_it_says(tmp_path):
    script = "".join(
        blocks((ROOT / "docs/reference/python.md").read_text(encoding="utf-8"), "python")
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == re.findall(r"^print\(.*  # (.*)", script, re.M) != []


# A file that the reader is told to write, or a session at the terminal.
STEP = re.compile(r"^`(\S+)`:\n\n```\w+\n(.*?)^```|^```console\n(.*?)^```", re.S | re.M)
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")
# At the end of a result's line of rounds, or of a row of `compare`.
TIME = re.compile(r"( in [\d.]+ s|(?<=B) +[\d.]+)$")


def is_same_line(shown, printed):
    """Numbers agree to three digits. Times are left out, and so are errors of rounding's size."""
    shown, printed = (TIME.sub("", line) for line in (shown, printed))
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    numbers = (
        [float(found.replace(",", "")) for found in NUMBER.findall(line)]
        for line in (shown, printed)
    )
    return next(numbers) == pytest.approx(next(numbers), rel=2e-3, abs=1e-6)


def shows(shown, printed):
    """Whether the lines are those printed, where a line of "..." stands for any number of them."""
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(shows(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and is_same_line(shown[0], printed[0]) and shows(shown[1:], printed[1:])


def test_the_comparison_of_output_can_fail():
    assert shows(["x 1.0001", "...", "rounds 5 in 1 s"], ["x 1", "y 2", "rounds 5 in 9.5 s"])
    for printed in (["x 1.01"], ["y 1"], ["x 1", "more"], []):
        assert not shows(["x 1"], printed)


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```console" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_a_guide_shows_what_its_commands_print(page, tmp_path):
    folder = tmp_path
    for name, content, session in STEP.findall(page.read_text(encoding="utf-8")):
        if name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(content, encoding="utf-8")
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.M):
            program, *arguments = shlex.split(command)
            if program == "cd":
                folder /= arguments[0]
                continue
            assert program == "proxring"
            done = proxring_command(*arguments, cwd=folder)
            # On a terminal, the lines of progress replace each other.
            notes = [line for line in done.stderr.splitlines() if not re.match(r"round \d", line)]
            printed = [line for line in (*notes, *done.stdout.splitlines()) if line.strip()]
            lines = [line for line in shown.splitlines() if line.strip()]
            assert shows(lines, printed), "\n".join([command, *printed])


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES[2:]) <= 40_000


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "ARCHITECTURE.md").read_text(encoding="utf-8")
    folders = ("agents", "app", "coordinator", "privacy", "protocol", "scenarios", "tests")
    paths = [f"/{path.relative_to(ROOT)}" for top in folders for path in (ROOT / top).rglob("*.py")]
    named = re.findall(r"`([\w/]+(?:/|\.py))`", text)
    assert len(named) > 20
    assert [name for name in named if not any(f"/{name}" in path for path in paths)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)(\S+?)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
