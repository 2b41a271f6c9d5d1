"""`recommend FILE`: which tracker suits a movie, judged on simulated movies like it."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from trackbench.cli.arguments import DEFAULT_OUT, Parser, command_line
from trackbench.errors import InputError, choices
from trackbench.metrics.names import METRICS
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.composer import Composer
from trackbench.runs.config.overrides import Overrides, Verbatim, parse_overrides
from trackbench.support.progress import showing_progress

TRACKERS = ("rjmcmc", "mb_tbd", "mrf_mcmc", "mcmcda", "rbmcda", "mht", "nearest")
PEERS = ("trackpy", "laptrack")
FEWEST_MOVIES, MOST_MOVIES = 3, 1000


def usual_trackers() -> list[str]:
    return [*TRACKERS, *(peer for peer in PEERS if find_spec(peer))]


def _parser() -> Parser:
    parser = Parser(
        "recommend",
        "Fit a model to a movie of spots, simulate movies like it, and rank the trackers on them.",
    )
    parser.add_argument("file", metavar="FILE", help="a movie, or a folder of images")
    parser.add_overrides(
        "algo=A,B,... to choose the trackers, out=DIR, and scenario.KEY=VALUE as for track"
    )
    parser.add_argument("--movies", type=int, default=8, help="how many to simulate (default 8)")
    parser.add_argument("--metric", default="ospa", help="what to rank by (default ospa)")
    parser.add_argument("--dry-run", action="store_true", help="check and list, but do not run")
    parser.add_config_dir()
    return parser


def _single_values(overrides: Overrides) -> dict[str, Any]:
    for key, values in overrides.items():
        if key != "out" and (not key.startswith("scenario.") or key == "scenario.path"):
            raise InputError(f"recommend does not take {key}: use algo, out or scenario.KEY")
        if len(values) > 1:
            raise InputError(f"{key} takes one value here: quote one that holds a comma")
    return {key: values[0] for key, values in overrides.items()}


def main(argv: list[str]) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    if not FEWEST_MOVIES <= arguments.movies <= MOST_MOVIES:
        raise InputError(
            f"--movies {arguments.movies} is not valid: use {FEWEST_MOVIES} to {MOST_MOVIES}"
        )
    if arguments.metric not in METRICS:
        raise InputError(f"--metric {arguments.metric}: {choices(arguments.metric, METRICS)}")
    composer = Composer(Catalog(arguments.config_dir))
    overrides = composer.with_names(parse_overrides(arguments.overrides))
    names = list(dict.fromkeys(map(str, overrides.pop("algo", usual_trackers()))))
    values = _single_values(overrides)
    default_out = DEFAULT_OUT / f"{Path(arguments.file).stem}-recommend"
    out = Path(str(values.pop("out", default_out))).expanduser()
    trackers = {name: composer.component("algo", {"algo": name}).build() for name in names}
    source = {"scenario": "file", "scenario.path": Verbatim(arguments.file)}
    scenario = composer.component("scenario", values | source).build()
    if arguments.dry_run:
        print(f"{arguments.movies} simulated movies, each tracked by {', '.join(names)}")
        return 0

    from trackbench.recommend import recommend, refuse_foreign_files, refuse_tables
    from trackbench.runs.execution.calibrating import calibrated

    kept = [text for text in arguments.overrides if text.lstrip("+").startswith("scenario.")]
    kept += [f"--config-dir={folder}" for folder in arguments.config_dir]

    def command(tracker: str) -> str:
        return command_line(["track", arguments.file, f"algo={tracker}", *kept])

    refuse_foreign_files(out)
    with showing_progress():
        scene = scenario.build(0)
        refuse_tables(scene.observations)
        observations = calibrated(scene).observations
        advice = recommend(observations, trackers, arguments.movies, arguments.metric, out, command)
    print(f"{advice.text}\nResults in {out}")
    return int(advice.ranking["failed"].any() or bool(advice.unranked))
