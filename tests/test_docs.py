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


def test_the_python_page_prints_what_it_says(tmp_path):
    script = "".join(
        blocks((ROOT / "docs/reference/python.md").read_text(encoding="utf-8"), "python")
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == re.findall(r"^print\(.*  # (.*)", script, re.M) != []


def test_the_readme_shows_what_its_example_gives():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"^  (\w+) +(\S+)$", blocks(text, "console")[0], re.M))
    result = proxring.solve("stackloss", in_process=True)
    found = {"objective": result.objective, **dict(zip(result.variables, result.x, strict=True))}
    assert {name: float(shown[name]) for name in found} == pytest.approx(found, rel=1e-5)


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
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text(encoding="utf-8")
