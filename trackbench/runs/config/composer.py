"""From names and overrides to checked jobs."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from trackbench.errors import InputError, choices
from trackbench.protocols import SequenceSet
from trackbench.runs.config.catalog import PARTS, Catalog, read_yaml
from trackbench.runs.config.components import (
    Component,
    as_plain,
    class_of,
    defaults_of,
    settings_of,
)
from trackbench.runs.config.jobs import RUN_KEYS, Job, Options
from trackbench.runs.config.overrides import MORE_TRACKERS, Overrides, Verbatim, is_glob

# One value for each of some dotted keys, such as {"algo": "nearest", "algo.max_gap": 2}.
Values = Mapping[str, Any]

# The tracker for frames that show no spots, where the command names none.
ALGO_FOR_CONTENT = {"bodies": "mrf_mcmc", "patches": "mb_tbd"}


def split_options(overrides: Overrides) -> tuple[Options, Overrides]:
    """The command's options, and the overrides that describe its runs."""
    names = settings_of(Options)
    rest = {key: values for key, values in overrides.items() if key not in names}
    top_level = [*PARTS, "experiment", *RUN_KEYS, *names]
    for key in rest:
        group, dot, _ = key.partition(".")
        if key not in (*top_level, MORE_TRACKERS) and not (dot and group in PARTS):
            valid = [*top_level, *(f"{group}.SETTING" for group in PARTS)]
            raise InputError(f"{key} is not an option: {choices(key, valid)}")
    given: dict[str, Any] = {}
    for key in overrides.keys() & names.keys():
        if len(overrides[key]) > 1 and key not in Options.LISTS:
            raise InputError(f"{key} cannot be swept: give it one value")
        given[key] = overrides[key] if len(overrides[key]) > 1 else overrides[key][0]
    return Options(**given), rest


def _assign(node: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")
    for parent in parents:
        if not isinstance(node.get(parent), dict):
            node[parent] = {}
        node = node[parent]
    node[last] = value


def _resolve(config: dict[str, Any]) -> dict[str, Any]:
    """Fill in interpolations such as `${seed}`."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(as_plain(config)), resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{cause}: ${{...}} can name the seed or a setting") from error
    return dict(resolved)


def holds_points(scenario: Component) -> bool:
    """Whether the scene gives points and no frames, as far as is known without building it."""
    from trackbench.io import is_movie
    from trackbench.io.movies.lines import holds_lines

    built, path = scenario.build(), scenario.settings.get("path")
    if isinstance(built, SequenceSet):
        return built.holds_points()
    if path and Path(path).exists() and (not is_movie(path) or holds_lines(Path(path))):
        return True
    return getattr(built, "content", None) == "points"


class Composer:
    """Makes jobs, starting from conf/config.yaml or from the config.yaml of a stored run."""

    def __init__(self, catalog: Catalog, stored: Path | None = None) -> None:
        self.catalog = catalog
        self._stored = read_yaml(stored) if stored else {}
        if stored:
            catalog.allow_imports()

    def with_names(self, overrides: Overrides) -> Overrides:
        """`overrides` with the names that each `glob(...)` stands for."""
        found = {}
        for key, (pattern, *_) in ((k, v) for k, v in overrides.items() if v and is_glob(v[0])):
            names = list(self.catalog.sources(key.lstrip("+")))
            found[key] = pattern.filter(names)
            if not found[key]:
                raise InputError(f"{key}=glob(...) matches no name: {choices('', names)}")
        return overrides | found

    def _base(self, values: Values) -> dict[str, Any]:
        """What the files say of the names that `values` choose."""
        stored = self._stored
        # Runs from before the detector was a group do not name it.
        names = {"detector": "matched_filter"} | stored.get("names", {})
        names = {g: names.get(g, g) for g in PARTS if isinstance(stored.get(g), dict)}
        kept = {group: name for group, name in names.items() if values.get(group, name) == name}
        base = self.catalog.compose(
            **{g: str(values[g]) for g in PARTS if g in values.keys() - kept}
        )
        keys = [*kept, *RUN_KEYS, *["tuning"] * ("algo" in kept)]
        return {
            **base,
            **{k: stored[k] for k in keys if k in stored},
            "names": base["names"] | kept,
        }

    def config(self, values: Values, resolve: bool = True) -> dict[str, Any]:
        """The unchecked configuration of a run, with every default of its classes."""
        config = copy.deepcopy(self._base(values))
        for group in PARTS:
            config[group] = defaults_of(group, config["names"][group], config[group])
        settings = {key: value for key, value in values.items() if key not in PARTS}
        for key, value in settings.items():
            _assign(config, key, None if isinstance(value, Verbatim) else value)
        config = _resolve(config) if resolve and "${" in repr(config) else config
        for key, value in settings.items():
            if isinstance(value, Verbatim):
                _assign(config, key, str(value))
        return config

    def first_scenario(self, overrides: Overrides) -> Component:
        """The scenario with the first value of each of its settings."""
        first = {key: values[0] for key, values in overrides.items() if key.startswith("scenario")}
        return self.component("scenario", {k: v for k, v in first.items() if self.takes(k, first)})

    def default_algo(self, overrides: Overrides, on_points: bool | None = None) -> str:
        """The usual tracker reads frames, so scenes of points and tables get another."""
        first = {key: values[0] for key, values in overrides.items() if key.startswith("scenario")}
        if on_points is None:
            on_points = holds_points(self.first_scenario(overrides))
        base = self._base(first)
        replaced = on_points and "algo" not in self._stored
        return str(base["algo_for_points"] if replaced else base["names"]["algo"])

    def algo_instead(self, keys: Iterable[str], content: str | None) -> str | None:
        """The tracker for frames of a `content` that the default refuses.

        It is None if the user's `keys`, or a stored configuration, say anything of the tracker.
        """
        is_chosen = any(key.partition(".")[0] == "algo" for key in (*keys, *self._stored))
        return None if is_chosen else ALGO_FOR_CONTENT.get(content or "")

    def takes(self, key: str, values: Values) -> bool:
        """Whether `key` is a setting of the scene, tracker or detector that `values` choose."""
        group, _, setting = key.partition(".")
        if not setting:
            return True
        base = self._base(values)
        known = settings_of(class_of(group, base["names"][group], base[group]))
        return setting.partition(".")[0] in known

    def component(self, group: str, values: Values) -> Component:
        """The part of a run that `values` describe."""
        config = self.config(values)
        return Component.from_node(group, config["names"][group], config[group])

    def choose(self, group: str, choice: Any, settings: Mapping[str, Any]) -> Component:
        """From Python: a name with settings, or an object."""
        if isinstance(choice, str):
            return self.component(group, {group: choice, **dotted(group, settings)})
        if settings:
            raise InputError(f"{next(iter(settings))} goes with a name: set it on the object")
        return Component.from_object(group, choice)

    def job(self, values: Values, **ready: Component) -> Job:
        """`ready` gives parts that need no composing. What a tracker cannot use is left out."""
        config = self.config(values)
        scenario, algo, detector = (
            ready.get(g) or Component.from_node(g, config["names"][g], config[g]) for g in PARTS
        )
        reads, on_points = algo.build().reads, holds_points(scenario)
        links = on_points or reads in ("points", "both")
        run = {key: as_plain(config[key]) for key in RUN_KEYS}
        run["smooth"] = run["smooth"] if links else False
        tuning = None if run["tune"] else config.get("tuning")
        needed = detector if links and not on_points else None
        return Job(scenario, algo, needed, **run, tuning=tuning, given=frozenset(values))

    def jobs(self, values: Values, **ready: Component) -> list[Job]:
        """As `job`, but one for each sequence where the scenario is a set of them."""
        job = self.job(values, **ready)
        scenario, built = job.scenario, job.scenario.build()
        if not isinstance(built, SequenceSet):
            return [job]
        if scenario.instance is not None:
            raise InputError(
                f"{scenario.name} is a set of sequences: define it in a module, as a dataclass"
            )
        each = (
            replace(scenario, settings={**scenario.settings, "sequence": name})
            for name in built.sequences()
        )
        return [self.job(values, **ready | {"scenario": one}) for one in each]


def dotted(group: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords from Python as the settings of `group`."""
    return {f"{group}.{k}": Verbatim(v) if isinstance(v, str) else v for k, v in settings.items()}
