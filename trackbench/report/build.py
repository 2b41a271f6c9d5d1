"""Writing a report: report.html, results.csv, figures/ and tables/."""

import base64
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from trackbench.report import remarks
from trackbench.report.animation import write_animation
from trackbench.report.curves import curve_pictures
from trackbench.report.formats import write_csv, write_table
from trackbench.report.gather import Report
from trackbench.report.overview import overview_picture
from trackbench.report.scoreboard import contests_of, scoreboard_table
from trackbench.report.scoreboard_figure import scoreboard_picture
from trackbench.report.section import Section
from trackbench.report.showcase import Showcase, showcase_pictures
from trackbench.report.side_by_side import write_side_by_side
from trackbench.report.standings import runtime_pictures, winner_pictures
from trackbench.report.style import Look, Picture, assign_looks, theme
from trackbench.report.tables import section_tables
from trackbench.report.trust import assessed_runs, trust_picture, trust_table
from trackbench.runs.storage.atomic import staging
from trackbench.runs.storage.files import optional_output
from trackbench.runs.storage.store import Store, file_stem
from trackbench.support.progress import progress

PAGE = "report.html"
DPI, SCREEN_DPI = 200, 108


def _embedded(path: Path, caption: str, folded: bool = False) -> dict[str, Any]:
    with Image.open(path) as image:
        width = image.width * SCREEN_DPI // DPI if path.suffix == ".png" else image.width
    data = base64.b64encode(path.read_bytes()).decode()
    formats = ("png", "pdf") if path.suffix == ".png" else ("gif",)
    about = {"stem": path.stem, "caption": caption, "folded": folded, "formats": formats}
    return {**about, "width": width, "source": f"data:image/{formats[0]};base64,{data}"}


def _save(picture: Picture, path: Path) -> dict[str, Any]:
    with theme(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = picture.draw()
        # Laid out once for both files.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        box = figure.get_tightbbox().padded(0.06)
        figure.savefig(path, dpi=DPI, bbox_inches=box)
        undated = {"CreationDate": None}
        figure.savefig(path.with_suffix(".pdf"), dpi=DPI, bbox_inches=box, metadata=undated)
    return _embedded(path, picture.caption, picture.folded)


def _figures(
    section: Section, showcase: Showcase, looks: Mapping[str, Look], folder: Path, prefix: str
) -> Iterator[dict[str, Any]]:
    pictures = [
        *winner_pictures(section, looks),
        *(curve_pictures(section, looks) if section.headline else ()),
        *runtime_pictures(section, looks),
        *showcase_pictures(section, showcase, looks),
    ]
    for picture in progress(pictures, "Figures"):
        yield _save(picture, folder / f"{prefix}{file_stem(picture.stem)}.png")
    write_animation(showcase, folder / f"{prefix}side_by_side.gif")
    caption = "The same scene frame by frame. A ring is a target now, and its tail the last frames."
    yield _embedded(folder / f"{prefix}side_by_side.gif", caption)


def _viewer(section: Section, showcase: Showcase, path: Path) -> dict[str, str] | None:
    with optional_output(path.name, path.parent):
        write_side_by_side(section, showcase, path)
        return {"file": path.name, "scene": showcase.description}
    return None


def _write_section(
    section: Section, looks: Mapping[str, Look], folder: Path, prefix: str
) -> dict[str, Any]:
    """Write the section's files, and return what the page shows of it."""
    made = section_tables(section) if len(section.table) else ()
    tables = [table._replace(stem=prefix + file_stem(table.stem)) for table in made]
    for table in tables:
        write_table(table, folder / "tables")
    figures, viewer = [], None
    if not section.finished.empty:
        showcase = Showcase.of(section)
        figures = list(_figures(section, showcase, looks, folder / "figures", prefix))
        viewer = _viewer(section, showcase, folder / "figures" / f"{prefix}side_by_side.html")
    return {
        "title": section.title,
        "description": remarks.describe(section),
        "notes": section.about.get("notes", ()),
        "cautions": list(remarks.cautions(section)),
        "unfinished": list(remarks.unfinished(section)),
        "has_oracle": not section.oracle.empty,
        "tables": tables,
        "figures": figures,
        "viewer": viewer,
    }


def _write_scoreboard(report: Report, folder: Path) -> dict[str, Any] | None:
    if not (contests := list(contests_of(report.sections))):
        return None
    table, picture = scoreboard_table(contests), scoreboard_picture(contests)
    write_table(table, folder / "tables")
    return {"table": table, "figure": _save(picture, folder / "figures" / f"{picture.stem}.png")}


def _write_trust(report: Report, looks: Mapping[str, Look], folder: Path) -> dict[str, Any] | None:
    if (runs := assessed_runs(report.sections)).empty:
        return None
    renamed = assign_looks(dict(zip(runs["tracker"], runs["algo"], strict=True)))
    table, picture = trust_table(runs), trust_picture(runs, {**renamed, **looks})
    write_table(table, folder / "tables")
    return {"table": table, "figure": _save(picture, folder / "figures" / f"{picture.stem}.png")}


def _page(report: Report, **parts: Any) -> str:
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    titles = [experiment.get("title") for experiment in report.experiments]
    return environment.from_string(template).render(
        title=titles[0] if len(titles) == 1 and titles[0] else "Tracker comparison",
        experiments=report.experiments,
        statuses=Counter(run.status for run in report.runs),
        commands=report.commands,
        setups=list(remarks.setups(report.runs)),
        **parts,
    )


def write_report(report: Report, out: Path) -> Path:
    """Returns the page. With several sections, each one's files start with its number."""
    trackers = {
        name: algo for section in report.sections for name, algo in section.trackers.items()
    }
    looks = assign_looks(trackers)
    Store(out).refuse_if_foreign()
    with staging(out) as staged:
        (staged / "figures").mkdir()
        (staged / "tables").mkdir()
        write_csv(report.results(relative_to=out), staged / "results.csv")
        sections = [
            _write_section(section, looks, staged, f"{number}_" * (len(report.sections) > 1))
            for number, section in enumerate(report.sections, start=1)
        ]
        picture = overview_picture(report.sections, looks)
        overview = picture and _save(picture, staged / "figures" / f"{picture.stem}.png")
        scoreboard = _write_scoreboard(report, staged)
        trust = _write_trust(report, looks, staged)
        page = _page(
            report, sections=sections, overview=overview, scoreboard=scoreboard, trust=trust
        )
        (staged / PAGE).write_text(page, "utf-8", "backslashreplace")
        Store(out).report_files.replace_with(staged, last=PAGE)
        (out / "figures").mkdir(exist_ok=True)
    return out / PAGE
