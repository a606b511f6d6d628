"""What a round costs while the live page is open in a browser."""

import json
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from playwright.sync_api import Page, sync_playwright
from table import Row, at_most, side_by_side

ROUNDS = 5000
RUN = [sys.executable, "-m", "proxring", "run", "paper", "--method=km", f"--rounds={ROUNDS}"]


def round_seconds(page: Page | None) -> float:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [*RUN, "--json", *([f"--dashboard={port}"] if page else [])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        if page:
            # The first line gives the page's address.
            process.stderr.readline()
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_selector("#curves svg")
        printed = process.communicate()[0]
    if page:
        page.goto("about:blank")
    return json.loads(printed)["seconds"] / ROUNDS


def dashboard_rows() -> Iterator[Row]:
    work = "a `km` round with the live page open in Chromium"
    if (chromium := shutil.which("chromium")) is None:
        yield Row(work, "not measured: no Chromium", "", "", "≤ 1.10", False)
        return
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium)) as browser,
    ):
        timings = partial(round_seconds, browser.new_page()), partial(round_seconds, None)
        watched, alone = side_by_side(*timings, repeats=3)
    yield at_most(1.1, work, watched, "without `--dashboard`", alone)
