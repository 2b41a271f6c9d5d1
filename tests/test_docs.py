"""Runs the manual: each page's blocks in order, in a folder of its own.

```sh and ```python are run. ```sh slow and ```python slow are run by `make test-slow`. ```sh skip
needs something of the reader's. A block with title="FILE" is written to that file. Where a command
is not run, its names and settings are still checked.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import trackbench
from trackbench.cli import COMMANDS, main
from trackbench.io import write_movie

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:\S*python3? -m |\S*/)?trackbench (.*)", re.MULTILINE)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    scene = trackbench.simulate("vesicles", n_frames=10, size=64, density=15, snr_db=22)
    truth = scene.truth.to_dataframe()
    write_movie(scene.observations.movie, tmp_path / "movie.tif")
    truth.to_csv(tmp_path / "truth.csv", index=False)
    truth.assign(x=truth["x"] + 0.2).to_csv(tmp_path / "tracks.csv", index=False)
    truth.drop(columns="track_id").to_csv(tmp_path / "detections.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def check_commands(text):
    for line in COMMAND.findall(text.replace("\\\n", " ")):
        argv = shlex.split(line, comments=True)
        if argv[0] == "track" or argv[0] not in (*COMMANDS, "--config-path", "--version"):
            assert main([*argv, "--dry-run"]) == 0, line


def run_page(page, left_out):
    namespace = {}
    for language, marks, text in BLOCK.findall(page.read_text("utf-8")):
        if title := re.search('title="(.+)"', marks):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(text, "utf-8")
        elif left_out & set(marks.split()):
            check_commands(text if language == "sh" else "")
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language == "sh":
            result = subprocess.run(["bash", "-ec", text], capture_output=True, text=True)
            assert result.returncode == 0, f"{text}\n{result.stdout}\n{result.stderr}"


@every_page
def test_the_quick_examples_run(page, readers_folder):
    run_page(page, left_out={"skip", "slow"})


@pytest.mark.slow
@every_page
def test_all_examples_run(page, readers_folder):
    run_page(page, left_out={"skip"})


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
