"""All that follows the tracking of a user's movie: its calibration, fit check and diffusion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from trackbench.analysis.diffusion import DiffusionEstimate, estimate_diffusion
from trackbench.calibration.movies.assemble import CalibratedModel
from trackbench.data import Movie, Observations, Scene, Tracks
from trackbench.inference.lengths import in_pixel_widths, with_sides
from trackbench.models.spots import SpotImaging
from trackbench.models.state import AXES, Z_AXIS
from trackbench.report.microscopy_figures import Units, fit_check_figure, msd_figure
from trackbench.report.modes import describe_modes
from trackbench.report.overlay import overlay_frames, save_gif
from trackbench.runs.storage.projections import Projections

if TYPE_CHECKING:
    from trackbench.analysis.fit_check import FitCheck

# The ring around a target that has no spot width.
BODY_RING = 6.0
DIRECTED_EXPONENT, CONFINED_EXPONENT = 1.4, 0.6


@dataclass
class Review:
    """Paragraphs and warnings for the user, and figures for metrics.json."""

    paragraphs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    metrics: dict[str, float | None] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return "\n\n".join(self.paragraphs)


def review_movie(
    observations: Observations,
    tracks: Tracks,
    folder: Path,
    summary: Mapping[str, float] | None = None,
    fit: "FitCheck | None" = None,
    pictures: bool = True,
) -> Review:
    """Write calibration.yaml, fit_check.png, overlay.gif, msd.png and msd.csv, as they apply.

    `summary` is the run's, which may describe modes of motion. `fit` is that of a run that has been
    assessed, which has been warned if the misfit costs it links. Without `pictures`, only the
    PNG and GIF files are left out.
    """
    movie, model, review = observations.movie, observations.model, Review()
    if movie is None:
        return review
    review.paragraphs.append(describe_scale(movie))
    inflation, radius = 1.0, BODY_RING
    if isinstance(model, CalibratedModel):
        review.paragraphs.append(model.calibration.save(folder, model.given))
        inflation = model.calibration.noise_inflation or 1.0
    if isinstance(model.imaging, SpotImaging):
        from trackbench.analysis.fit_check import check_fit

        check = fit or check_fit(movie, model.imaging, tracks, inflation)
        _review_fit(review, check)
        if pictures:
            figure = fit_check_figure(check, Projections.of_movie(movie), model.imaging.dark)
            figure.savefig(folder / "fit_check.png")
        pointer = "; see fit_check.png" if pictures else ""
        for complaint in check.complaints():
            if fit:
                review.paragraphs[-1] += f"\n  Note: {complaint}{pointer}."
            else:
                review.warnings.append(f"the residual is not noise: {complaint}{pointer}")
        radius = 2.5 * model.imaging.psf.sigma
    even, shared = in_pixel_widths(tracks, model.shared, movie)
    if estimate := estimate_diffusion(even, movie.frame_times, shared):
        _review_diffusion(review, estimate, Units.of(movie), folder, pictures)
    elif len(tracks) and tracks.labelled:
        review.paragraphs.append("Diffusion: the tracks are too few or too short to measure it.")
    if modes := describe_modes(summary or {}):
        review.paragraphs.append(modes)
    if len(movie.shape) > Z_AXIS and movie.spacing_um is None and (estimate or modes):
        review.paragraphs.append("D and speeds are of x and y alone, until the spacing is known.")
    if pictures:
        dark = getattr(model.imaging, "dark", False)
        save_gif(overlay_frames(movie, tracks, radius, dark), folder / "overlay.gif")
    return review


def review_points(scene: Scene, tracks: Tracks, folder: Path, pictures: bool = True) -> Review:
    """Write msd.csv and msd.png for a scene of points, at the scale that the user has given.

    `tracks` are in the trackers' coordinates and frames.
    """
    given = scene.conventions
    seen = scene.observations
    assert seen.detections is not None
    units = Units(
        pixel=given.unit_um or 1.0,
        frame=given.frame_time_s or 1.0,
        length="µm" if given.unit_um else "px",
        time="s" if given.frame_time_s else "frame",
    )
    length = f"{units.pixel:.4g} µm" if given.unit_um else "not known (set scenario.pixel_size_um)"
    time = f"{units.frame:.4g} s" if given.frame_time_s else "not known (set scenario.frame_time_s)"
    review = Review([f"Unit of length: {length}\nTime between tracked frames: {time}"])
    n_axes = seen.n_axes if given.has_one_unit(seen.n_axes) else Z_AXIS
    tracks, shared = with_sides(tracks, seen.model.shared, np.ones(n_axes))
    if (axis := seen.detections.only_axis) is not None and axis < n_axes:
        tracks = replace(tracks, position=tracks.position[:, [axis]])
    if estimate := estimate_diffusion(tracks, seen.frame_times, shared):
        _review_diffusion(review, estimate, units, folder, pictures)
        if axis is not None and axis < n_axes:
            review.paragraphs[-1] += f"\n  It is of the motion along {AXES[axis]}, the only axis."
        elif n_axes < seen.n_axes:
            review.paragraphs[-1] += "\n  It is of x and y alone, as the table gives z no unit."
    return review


def describe_scale(movie: Movie) -> str:
    """The pixel size, any slice spacing and the frame time in use, and where each came from."""
    pixel = "not known (set scenario.pixel_size_um)"
    if width := movie.pixel_size_um:
        height = width * movie.pixel_aspect
        pixel = f"{width:.4g} µm" + (f" wide and {height:.4g} µm high" if height != width else "")
    elif movie.pixel_aspect != 1:
        pixel = f"{movie.pixel_aspect:.3g} times as high as wide, and otherwise {pixel}"
    time = "not known (set scenario.frame_time_s)"
    if movie.frame_time_s:
        time = f"{movie.frame_time_s:.4g} s"
        if movie.frame_times is not None:
            intervals = np.diff(movie.frame_times) * movie.frame_time_s
            time += f" typically, but uneven ({intervals.min():.4g} to {intervals.max():.4g} s)"
    scales = {"pixel size": pixel}
    if len(movie.shape) > Z_AXIS:
        apart = movie.slice_spacing_um
        unknown = "not known (set scenario.slice_spacing_um)"
        scales["slice spacing"] = f"{apart:.4g} µm" if apart else unknown
    return "\n".join(
        f"{name.capitalize()}: {text}"
        + (f", from {movie.sources[name]}" if name in movie.sources else "")
        for name, text in (scales | {"frame time": time}).items()
    )


def _review_fit(review: Review, check: "FitCheck") -> None:
    review.paragraphs.append(
        f"Fit check: the residual is {check.residual_sd:.2f} times the camera's noise, and "
        f"{check.structure:.2f} times at a spot's size.\n  {check.missed:.0%} of the clear spots "
        f"have no track, and {check.unsupported:.0%} of the track points have no spot."
    )
    review.metrics |= {
        "residual_sd": check.residual_sd,
        "residual_structure": check.structure,
        "missed_spots": check.missed,
        "unsupported_points": check.unsupported,
    }


def _review_diffusion(
    review: Review, estimate: DiffusionEstimate, units: Units, folder: Path, pictures: bool
) -> None:
    if pictures:
        msd_figure(estimate, units).savefig(folder / "msd.png")
    table = {"lag": estimate.lags, "pairs": estimate.pairs, "msd_px2": estimate.msd}
    if units.time == "s":
        table["lag_s"] = estimate.elapsed * units.frame
    if units.length == "µm":
        table["msd_um2"] = estimate.msd * units.pixel**2
    pd.DataFrame(table)[estimate.pairs > 0].to_csv(folder / "msd.csv", index=False)
    physical = (units.length, units.time) == ("µm", "s")
    in_um = estimate.coefficient * units.pixel**2 / units.frame
    review.metrics["diffusion_px2_per_frame"] = estimate.coefficient
    review.metrics["diffusion_um2_per_s"] = in_um if physical else None
    lines = [f"Diffusion: D = {units.diffusion(estimate.coefficient)} {units.length}²/{units.time}"]
    if not math.isnan(estimate.low):
        lines[0] += f" (95%: {units.diffusion(estimate.low)} to {units.diffusion(estimate.high)})"
    lines[0] += ", corrected for position error."
    if estimate.lateral is not None and estimate.axial is not None:
        lateral, axial = units.diffusion(estimate.lateral), units.diffusion(estimate.axial)
        lines.append(f"It is {lateral} along x and y, and {axial} along z.")
    if estimate.drift:
        speed = estimate.drift * units.pixel / units.frame
        lines.append(f"A common drift of {speed:.2g} {units.length}/{units.time} was taken out.")
    if estimate.exponent > DIRECTED_EXPONENT or estimate.exponent < CONFINED_EXPONENT:
        kind = "directed" if estimate.exponent > 1 else "confined"
        lines.append(
            f"The MSD grows as the lag to the power {estimate.exponent:.1f}: the motion is "
            f"{kind}, and D describes it poorly."
        )
    review.paragraphs.append("\n  ".join(lines))
