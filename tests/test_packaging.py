import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("app", "agents", "coordinator", "privacy", "protocol", "scenarios")


def test_the_wheel_holds_the_source_tree_and_nothing_else(tmp_path):
    source, expected = tmp_path / "source", set()
    for folder in FOLDERS:
        copy = source / folder
        shutil.copytree(ROOT / folder, copy, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        package = Path("proxring", "" if folder == "app" else folder)
        expected |= {package / p.relative_to(copy) for p in copy.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        found = {Path(name) for name in wheel.namelist() if ".dist-info/" not in name}
    assert found == expected
    assert Path("proxring/py.typed") in found
