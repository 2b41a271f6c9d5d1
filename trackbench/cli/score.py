"""`score TRUTH TRACKS`: the metrics of any program's tracks."""

import argparse
import json
import math
import sys
from collections.abc import Mapping
from contextlib import suppress

from trackbench.cli.arguments import Parser
from trackbench.data import Scoring
from trackbench.errors import InputError, warn
from trackbench.io import Columns, PointTable, read_table
from trackbench.io.tables.reader import check_named_columns
from trackbench.io.tables.truth import for_scoring, without_ignored
from trackbench.io.units import micrometres
from trackbench.metrics.names import FAMILIES
from trackbench.support.progress import showing_progress

_CELLS_PER_LINE = 3


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    columns = Columns(*(getattr(arguments, f"{role}_column") for role in Columns._fields))
    with showing_progress(sys.stderr.isatty()):
        truth = read_table(arguments.truth, columns, extras=False)
        tracks = read_table(arguments.tracks, columns, extras=False)
    check_named_columns(columns, truth, tracks)
    if arguments.pixel_size and not (micrometres(truth.unit) or micrometres(tracks.unit)):
        warn("--pixel-size has no effect here: neither file states a unit, as in x [um]")
    truth, tracks = for_scoring(truth, tracks, arguments.pixel_size)

    from trackbench.metrics import score_tracks, warn_if_misaligned
    from trackbench.metrics.distractors import without_distractors
    from trackbench.metrics.pairs import has_boxes

    boxes = has_boxes(truth.tracks) and has_boxes(tracks.tracks)
    scoring = _scoring(arguments, boxes)
    found = without_distractors(truth.tracks, tracks.tracks)
    truth = without_ignored(truth)
    warn_if_misaligned(truth.tracks, found, scoring)
    scores = score_tracks(truth.tracks, found, scoring)
    if arguments.json:
        from trackbench.runs.storage.record import OK, metrics_record

        print(json.dumps(metrics_record(OK, scores), indent=2))
    else:
        print(f"Truth      {_describe(truth, boxes)}\nTracks     {_describe(tracks, boxes)}")
        print(f"Matching   {_describe_matching(scoring, boxes, tracks.unit or truth.unit)}\n")
        print(_as_table(scores))
    return 0


def _parser() -> Parser:
    parser = Parser(
        "score", "Score tracks against the truth. Each is a table, XML, or a folder of tables."
    )
    parser.add_argument("truth", metavar="TRUTH")
    parser.add_argument("tracks", metavar="TRACKS")
    for flag, metavar, text in (
        ("cutoff", "C", "the most that a point's error counts in OSPA, OSPA(2) and GOSPA"),
        ("order", "P", "the order of OSPA, OSPA(2) and GOSPA"),
        ("gate", "G", "a point this near a true one matches it; the ISBI challenge used 5"),
        ("iou", "T", "boxes that overlap this much match"),
    ):
        text = f"{text} (default {getattr(Scoring, flag):g})"
        parser.add_argument(f"--{flag}", metavar=metavar, type=float, help=text)
    text = "what a change of identity costs in trajectory GOSPA (default: the cutoff)"
    parser.add_argument("--switch-cost", metavar="G", type=float, help=text)
    add_pixel_size(parser)
    parser.add_argument("--json", action="store_true", help="print the keys of metrics.json")
    group = parser.add_argument_group(
        "columns",
        "Each by name or by number from 1, where it is not clear from the header. "
        "A name applies to whichever file has it, A,B gives one for each, and none ignores y or z.",
    )
    for role in Columns._fields:
        group.add_argument(f"--{role}-column", metavar="NAME")
    return parser


def add_pixel_size(parser: Parser) -> None:
    def micrometres_above_zero(text: str) -> float:
        with suppress(ValueError):
            if 0 < float(text) < math.inf:
                return float(text)
        raise argparse.ArgumentTypeError(f"{text} is not valid: give a number of µm above 0")

    parser.add_argument(
        "--pixel-size",
        "--pixel-size-um",
        metavar="UM",
        type=micrometres_above_zero,
        help="µm a pixel, where one side states a unit of length and the other is in pixels",
    )


def _scoring(arguments: argparse.Namespace, boxes: bool) -> Scoring:
    ranges = {"cutoff": (0, 1e15), "gate": (0, 1e15), "iou": (0, 1), "order": (1, 20)}
    ranges["switch_cost"] = (0, 1e15)
    given = {flag: value for flag in ranges if (value := getattr(arguments, flag)) is not None}
    for flag, value in given.items():
        low, high = ranges[flag]
        if not (low <= value <= high and value):
            raise InputError(
                f"--{flag.replace('_', '-')} {value:g} is not valid: use a number "
                f"{'from' if low else 'above'} {low:g} and up to {high:g}"
            )
    for flag in ("cutoff", "gate") if boxes else ("iou",):
        if flag in given:
            reason = "boxes match by --iou" if boxes else "it needs boxes in both files"
            warn(f"--{flag} has no effect here: {reason}")
    return Scoring(**given)


def _describe(table: PointTable, boxes: bool) -> str:
    tracks = table.tracks
    if not len(tracks):
        return "no rows"
    kind = "boxes" if boxes else f"points in {tracks.position.shape[1]}-D"
    frames = f"frames {tracks.frame.min()} to {tracks.frame.max()}"
    return (
        f"{table.n_tracks:,} track{'s' * (table.n_tracks != 1)}, {len(tracks):,} {kind}, {frames}"
    )


def _describe_matching(scoring: Scoring, boxes: bool, unit: str | None) -> str:
    if boxes:
        return f"from IoU {scoring.iou:g}; distances are 1 - IoU, order {scoring.order:g}"
    unit = f" {unit}" if unit else ""
    return f"gate {scoring.gate:g}{unit}, cutoff {scoring.cutoff:g}{unit}, order {scoring.order:g}"


def _as_table(scores: Mapping[str, float | None]) -> str:
    lines = []
    for family, metrics in FAMILIES.items():
        cells = [f"{key:<16} {_number(scores[key]):>8}" for key in metrics]
        for start in range(0, len(cells), _CELLS_PER_LINE):
            title = "" if start else family
            lines.append(f"{title:<11}" + "    ".join(cells[start : start + _CELLS_PER_LINE]))
    return "\n".join(lines)


def _number(value: float | None) -> str:
    if value is None:
        return "null"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.4f}" if value == 0 or 0.001 <= abs(value) < 1000 else f"{value:.5g}"
