"""A folder of sequences with their truths, each of which is one replicate of a comparison."""

import os
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path

from trackbench.data import Scene
from trackbench.errors import InputError, choices, warn
from trackbench.io.files import existing, natural_key, quoted
from trackbench.scenarios.dataset.andi import AndiSequence, without_copies
from trackbench.scenarios.dataset.isbi import IsbiSequence
from trackbench.scenarios.dataset.motchallenge import MotSequence
from trackbench.scenarios.dataset.sequence import Folder, LabelledSequence
from trackbench.scenarios.dataset.sinetra import SinetraSequence
from trackbench.scenarios.file import File
from trackbench.settings import setting

LAYOUTS = (LabelledSequence, IsbiSequence, MotSequence, AndiSequence, SinetraSequence)
_MOST_LISTED = 20


@dataclass(frozen=True)
class Dataset(File):
    """A folder of sequences with their truths: plain, ISBI 2012, MOTChallenge, AnDi 2, SINETRA."""

    path: str | None = setting(None, "The folder, which is searched with its subfolders")
    truth: str | None = setting(None, "The folder of the truths, if they are kept elsewhere")
    gate: float | None = setting(
        None, "A point this near a true one matches it; by default the benchmark's own", above=0
    )
    sequence: str | list[str] | None = setting(None, "Only these: a name, a pattern or a list")

    def sequences(self) -> list[str]:
        """The names of the chosen sequences, in natural order."""
        return [sequence.name for sequence in self._chosen()]

    def files(self) -> list[Path]:
        """The files that the chosen sequences' scenes depend on."""
        paths = [path for sequence in self._chosen() for path in sequence.files()]
        paths += [Path(name).expanduser() for name in (self.calibration_file, self.mask) if name]
        # A file that cannot be read is reported by the run that needs it.
        return [path for path in paths if os.access(path, os.R_OK) and path.is_file()]

    def holds_points(self) -> bool:
        """Whether every chosen sequence is a table of detections."""
        return not any(sequence.has_frames for sequence in self._chosen())

    def build(self, seed: int) -> Scene:
        sequence, *others = self._chosen()
        if others:
            raise InputError(
                f"{self.path} holds {len(others) + 1} sequences: choose one, as in "
                f"scenario.sequence={quoted(sequence.name)}"
            )
        shared = {field.name: getattr(self, field.name) for field in fields(File)}
        reader = File(**shared | {"truth": None, "gate": self.gate or sequence.gate})
        scene = sequence.scene(reader)
        return replace(scene, scoring=replace(scene.scoring, headline=sequence.headline))

    def _chosen(self) -> list[LabelledSequence]:
        if self.path is None:
            raise InputError("scenario=dataset needs a folder: add scenario.path=DIR")
        root = _folder(self.path, "give the folder that holds it, or use scenario=file")
        truths = _folder(self.truth, "give the folder of the truths") if self.truth else root
        # Every run of a sweep names its sequence, and need not search a large folder again.
        if isinstance(self.sequence, str) and ".." not in Path(self.sequence).parts:
            nearby = _find(Folder(root, truths, (root / self.sequence.lstrip("/")).parent))
            if named := [one for one in nearby if one.name == self.sequence and one.truth]:
                return named[:1]
        found = _find(Folder(root, truths, root))
        scored = [sequence for sequence in found if sequence.truth]
        if not scored:
            lack = f"no truth for {quoted(found[0].name)}" if found else "no sequences"
            raise InputError(
                f"{self.path} holds {lack}: put NAME.tif or NAME.csv beside NAME_truth.csv, or "
                "give a folder of ISBI 2012, MOTChallenge, AnDi 2 or SINETRA with its truth"
            )
        if self.sequence is not None:
            return without_copies(self._matching(scored))
        if unscored := [sequence.name for sequence in found if not sequence.truth]:
            warn(
                f"{self.path}: left out {len(unscored)} sequence(s) without a truth, "
                f"such as {quoted(unscored[0])}"
            )
        return without_copies(scored)

    def _matching(self, sequences: list[LabelledSequence]) -> list[LabelledSequence]:
        names, chosen = [sequence.name for sequence in sequences], set()
        patterns = self.sequence if isinstance(self.sequence, list | tuple) else [self.sequence]
        for pattern in map(str, patterns or ["[]"]):
            inside = pattern.rstrip("/") + "/"
            matches = {pattern}.intersection(names) or {
                name for name in names if name.startswith(inside) or fnmatchcase(name, pattern)
            }
            if not matches:
                listed = [*names[:_MOST_LISTED], "..."] if names[_MOST_LISTED:] else names
                raise InputError(
                    f"{self.path} has no sequence {quoted(pattern)} with a truth: "
                    f"{choices(pattern, listed)}"
                )
            chosen |= matches
        return [sequence for sequence in sequences if sequence.name in chosen]


def _folder(path: str, remedy: str) -> Path:
    folder = existing(path)
    if not folder.is_dir():
        raise InputError(f"{path} is a file: {remedy}")
    return folder.resolve()


def _find(folder: Folder) -> list[LabelledSequence]:
    found = [sequence for layout in LAYOUTS for sequence in layout.find(folder)]
    return sorted(found, key=lambda sequence: natural_key(sequence.name))
