import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

# Importing it closes every logging handler, and optax brings one that holds pytest's stderr.
import submitit  # noqa: F401

from trackbench.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The working folder of a user who has the scene and trackers of tests/plugins."""
    folder = tmp_path / "my work [é]"
    shutil.copytree(Path(__file__).with_name("plugins"), folder)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield folder
    sys.modules.pop("toys", None)


@pytest.fixture
def command(users_folder, capsys):
    """Runs a command line in that folder."""

    def run(line):
        capsys.readouterr()
        return Result(main(shlex.split(line)), *capsys.readouterr())

    return run
