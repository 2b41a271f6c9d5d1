"""The values that describe a movie of spots, as users read, save and fix them."""

import dataclasses
import difflib
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from trackbench.calibration.modes import check_modes
from trackbench.errors import InputError
from trackbench.models.appearance import PROFILE_RADII
from trackbench.settings import Settings, setting

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
# Density counts the spots in this many pixels.
DENSITY_AREA = 10_000
# Any more spots in that area would be one glow.
MOST_DENSITY = 2000
# A wider object is better tracked in a binned movie.
WIDEST_FWHM = 60
_LINE_WIDTH = 96
_INDENT = 12

MOTION_TOPIC = "motion step_sd velocity_sd velocity_persistence modes switching shared_motion"
DARK_SPELLS_HELP = "Tracks may be joined across long dark spells"
_HEADER = (
    "What trackbench measured in {}, in {}. When this file is used, each value is fixed; null has "
    "it measured again."
)


@dataclass(frozen=True)
class FixedValues(Settings):
    """Base of the values that a user may fix for a kind of `source`."""

    source: ClassVar[str]
    units: ClassVar[str]
    topics: ClassVar[dict[str, str]]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_modes(self.known())

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in names:
                nearest = difflib.get_close_matches(str(name), names, 1)
                hint = f" (did you mean {nearest[0]}?)" if nearest else ""
                raise InputError(
                    f"calibration.{name} is not a value of {cls.source}{hint}: "
                    f"use {', '.join(names)}"
                )
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"calibration.{error}") from None

    def known(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def summary(self, fixed: frozenset[str]) -> list[str]:
        """The values to print, a line for each topic. A star marks those that are `fixed`."""
        known = self.known()

        def entry(name: str) -> str:
            short = _as_yaml(known[name], brief=True).replace(" ", "")
            if name == "profile":
                short = "measured" if known[name] else "gaussian"
            return f"{name}={short}{'*' if name in fixed else ''}"

        lines = []
        for topic, names in self.topics.items():
            entries = "  ".join(entry(name) for name in names.split() if name in known)
            lines += textwrap.wrap(
                topic.ljust(_INDENT) + entries,
                _LINE_WIDTH,
                subsequent_indent=" " * _INDENT,
                break_long_words=False,
            )
        return [*lines, "* as given"] if fixed else lines

    def save(self, folder: Path, fixed: frozenset[str]) -> str:
        """Write calibration.yaml, and return the same values as a text to print."""
        (folder / "calibration.yaml").write_text(self.to_yaml(), encoding="utf-8")
        title = f"Calibration, in {self.units} (fix a value with scenario.calibration.KEY=VALUE)"
        return "\n  ".join([title, *self.summary(fixed)])

    def to_yaml(self) -> str:
        """One line for each value, with its meaning."""
        lines = []
        for field in dataclasses.fields(self):
            entry = f"{field.name}: {_as_yaml(getattr(self, field.name))}"
            lines.append(f"{entry:<32} # {field.metadata['help']}\n")
        header = textwrap.wrap(_HEADER.format(self.source, self.units), _LINE_WIDTH)
        return "".join([*(f"# {line}\n" for line in header), *lines])


@dataclass(frozen=True)
class Calibration(FixedValues):
    """A movie's optics, noise and targets. None stands for a value that is to be measured."""

    source: ClassVar[str] = "a movie"
    units: ClassVar[str] = "pixels and frames"
    topics: ClassVar[dict[str, str]] = {
        "spots": "dark fwhm axial_fwhm halo_share halo_fwhm profile rings mismatch",
        "shapes": "width_sd width_persistence elongation_sd elongation_persistence blur",
        "camera": "gain offset read_noise noise_skew noise_inflation",
        "background": "background background_spacing structure",
        "light": "brightness brightness_sd brightness_floor brightness_persistence bleaching blink",
        "motion": f"{MOTION_TOPIC} axial_step",
        "numbers": "density survival dark_spells",
    }

    content: Literal["spots", "bodies"] | None = setting(None, "What the movie shows")
    dark: bool | None = setting(None, "Spots are darker than the background")
    fwhm: float | None = setting(None, "Width of a spot's core", at_least=1, at_most=WIDEST_FWHM)
    halo_share: float | None = setting(None, "Share of light in fixed wings", at_least=0, below=1)
    halo_fwhm: float | None = setting(None, "Width of the wings", at_least=1, at_most=200)
    mismatch: float | None = setting(None, "Share of a peak that the shape misses", at_least=0)
    background: float | None = setting(None, "A flat background; null fits a smooth one")
    background_spacing: float | None = setting(None, "Finest detail of that fit", at_least=4)
    gain: float | None = setting(None, "Noise variance added by a unit of light", at_least=0)
    offset: float | None = setting(None, "Pixel value without light")
    read_noise: float | None = setting(None, "Noise without light", at_least=0)
    noise_inflation: float | None = setting(
        None, "Variance at a spot's scale, over that of white noise", at_least=1
    )
    brightness: float | None = setting(None, "Typical total light of a spot", above=0)
    brightness_sd: float | None = setting(None, "Its spread", above=0)
    brightness_persistence: float | None = setting(
        None, "Its correlation from frame to frame", at_least=0, below=1
    )
    brightness_floor: float | None = setting(None, "The dimmest spot to track", at_least=0)
    bleaching: float | None = setting(None, "Share of light lost a frame", at_least=0, at_most=1)
    blink: float | None = setting(None, "Chance to be dark in a frame", at_least=0, below=1)
    motion: Literal["diffusion", "directed"] | None = setting(None, "How spots move")
    step_sd: float | None = setting(None, "Random step on each axis", above=0, at_most=1000)
    velocity_sd: float | None = setting(None, "Directed step on each axis", at_least=0)
    velocity_persistence: float | None = setting(
        None, "Its correlation from frame to frame", at_least=0, below=1
    )
    modes: list[dict[str, float]] | None = setting(None, "Several motions, in place of that one")
    switching: list[list[float]] | None = setting(None, "Chance of each next mode, by mode")
    shared_motion: Literal["none", "shift", "flow"] | None = setting(
        None, "What all spots may share: none, shift or flow"
    )
    survival: float | None = setting(None, "Chance to live to the next frame", above=0, below=1)
    density: float | None = setting(
        None, "Spots in view per 10,000 pixels", above=0, at_most=MOST_DENSITY
    )
    rings: bool | None = setting(None, "Spots have rings of the opposite contrast")
    structure: bool | None = setting(None, "The background has filaments, edges or the like")
    width_sd: float | None = setting(None, "Spread of the log of a width", at_least=0, at_most=1)
    width_persistence: float | None = setting(
        None, "Its correlation from frame to frame", at_least=0, below=1
    )
    elongation_sd: float | None = setting(None, "Spread of elongation", at_least=0, at_most=1)
    elongation_persistence: float | None = setting(
        None, "Its correlation from frame to frame", at_least=0, below=1
    )
    blur: float | None = setting(None, "Smear along a step, over its square", at_least=0, at_most=1)
    axial_fwhm: float | None = setting(
        None, "In a volume, a spot's width along z, in slices", at_least=0.5, at_most=WIDEST_FWHM
    )
    axial_step: float | None = setting(
        None, "A step along z, in slices, for each pixel of one along x", above=0, at_most=100
    )
    profile: list[float] | None = setting(
        None, "A spot's height from its centre outwards; [] is a Gaussian"
    )
    noise_skew: float | None = setting(None, "Skewness beyond that of photons", at_least=0)
    dark_spells: bool | None = setting(None, DARK_SPELLS_HELP)

    def __post_init__(self) -> None:
        super().__post_init__()
        heights = self.profile if isinstance(self.profile, Sequence) else [self.profile or 0.0]
        are_numbers = all(isinstance(one, int | float) and abs(one) < 100 for one in heights)
        is_list = self.profile is None or heights is self.profile
        if not (is_list and are_numbers and len(heights) < len(PROFILE_RADII)):
            raise InputError(
                f"profile is not valid: use a list of under {len(PROFILE_RADII)} heights, as a "
                "saved calibration has it, or [] for a Gaussian"
            )


def _as_yaml(value: Any, brief: bool = False) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{k}: {_as_yaml(v, brief)}" for k, v in value.items()) + "}"
    if isinstance(value, Sequence) and not isinstance(value, str):
        return "[" + ", ".join(_as_yaml(entry, brief) for entry in value) + "]"
    if isinstance(value, float) and brief:
        return f"{float(f'{value:.3g}'):g}"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value)


def read_calibration(path: str | Path, kind: type[FixedValues] = Calibration) -> dict[str, Any]:
    """The values that a saved calibration fixes: of a movie, or of another `kind` of source."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    fix = "give the calibration.yaml of an earlier run"
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        values = OmegaConf.to_container(OmegaConf.create(text), resolve=False)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): {fix}") from None
    except (UnicodeError, YAMLError, OmegaConfBaseException, AssertionError):
        values = None
    if not values or not isinstance(values, dict):
        raise InputError(f"{path} is not lines of 'name: value': {fix}")
    try:
        return kind.from_mapping({str(k): v for k, v in values.items()}).known()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
