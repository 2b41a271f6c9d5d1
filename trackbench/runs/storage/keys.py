"""What makes two runs the same: the resolved config, the input's content and the code."""

import hashlib
import inspect
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from trackbench.io.movies.reader import further_files
from trackbench.protocols import SequenceSet
from trackbench.runs.config.components import Component
from trackbench.runs.config.jobs import Job
from trackbench.runs.config.overrides import flatten
from trackbench.runs.storage.provenance import PACKAGES, installed_version
from trackbench.support.fingerprint import imported_names, source_file

# Calibrates, detects, times, tidies and scores every run.
RUNNER = "trackbench.runs.execution.runner"
# Our libraries that are installed under another name, which spares a search of all that is.
DISTRIBUTIONS = {"hydra": "hydra-core", "PIL": "pillow", "yaml": "PyYAML"}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _named_files(part: Component) -> Iterator[Path]:
    if "sequence" in part.settings and isinstance(built := part.build(), SequenceSet):
        yield from built.files()
        return
    for key, value in flatten(part.settings).items():
        for text in value if isinstance(value, list) else [value]:
            # Text that could never be a path raises one of these.
            with suppress(OSError, RuntimeError):
                path = Path(text).expanduser() if text and isinstance(text, str) else None
                if path and path.is_file():
                    yield path
                elif path and path.is_dir() and key.endswith("path"):
                    yield from sorted(file for file in path.iterdir() if file.is_file())
                if path and path.exists() and key.endswith("path"):
                    yield from further_files(path)


def input_paths(job: Job) -> list[Path]:
    """Every file that a setting names, and the other files of the folder or movie at a `path`."""
    return [path for part in job.parts.values() for path in _named_files(part)]


@cache
def _content_digest(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_digest(path: Path) -> str:
    status = path.stat()
    return _content_digest(path.resolve(), status.st_size, status.st_ctime_ns)


def input_digest(part: Component) -> str:
    """A hash of the files that a part's settings name; empty if there are none."""
    hashes = [_file_digest(path) for path in _named_files(part)]
    return digest(hashes) if hashes else ""


def _users_file(module: str) -> Path | None:
    """A module's source file, found without running it."""
    if loaded := sys.modules.get(module):
        return Path(file) if (file := getattr(loaded, "__file__", None)) else None
    parent = module.rpartition(".")[0]
    package = sys.modules.get(parent)
    folders = getattr(package, "__path__", [])
    if parent and not package and (file := _users_file(parent)) and file.name == "__init__.py":
        folders = [str(file.parent)]
    spec = PathFinder.find_spec(module.rpartition(".")[2], folders if parent else None)
    return Path(spec.origin) if spec and spec.origin else None


@cache
def _distributions() -> Any:
    return metadata.packages_distributions()


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@cache
def code_digest(*modules: str) -> str:
    """A hash of these modules, of the own code that they import, and of libraries' versions."""
    own_packages = {module.partition(".")[0] for module in modules}
    found: dict[str, Any] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        package = module.partition(".")[0]
        is_standard = package in sys.stdlib_module_names and package not in own_packages
        if module in found or is_standard or not package:
            continue
        if package in PACKAGES:
            found[package] = installed_version(package)
            continue
        path = source_file(module) if package == "trackbench" else _users_file(module)
        if path and _is_installed(path) and package not in own_packages:
            found[package] = _library_version(package)
        elif path and path.is_file():
            found[module] = _file_digest(path)
            waiting.extend(imported_names(module, path) if path.suffix == ".py" else ())
    return digest(found)


def _library_version(package: str) -> str | None:
    version = installed_version(DISTRIBUTIONS.get(package, package))
    return version or installed_version(_distributions().get(package, ["?"])[0])


def code_version(job: Job) -> str:
    """A hash of the source and library versions that the job's result depends on."""
    modules = {RUNNER}
    for part in job.parts.values():
        if part.instance is None:
            modules.add(part.target.rpartition(".")[0])
        else:
            modules.update(cls.__module__ for cls in inspect.getmro(type(part.instance))[:-1])
    # A script's own classes travel by value, so they are hashed with their instances.
    return code_digest(*sorted(modules - {"__main__"}))


def run_key(job: Job) -> str:
    return digest(
        job.config(), [input_digest(part) for part in job.parts.values()], code_version(job)
    )
