"""Units of length and time, as files spell them."""

from __future__ import annotations

_MICROMETRES = {
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    # ImageJ escapes the micro sign, and the last spelling is UTF-8 that was read as Latin-1.
    **dict.fromkeys(["um", "μm", "micron", "micrometer", "micrometre", "\\u00b5m", "âμm"], 1.0),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    "cm": 1e4,
    "m": 1e6,
}
_SECONDS = {
    **dict.fromkeys(["us", "μs", "usec"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
}


def _look_up(unit: str | None, scales: dict[str, float]) -> float | None:
    name = str(unit).strip().casefold()
    return scales.get(name) or scales.get(name.removesuffix("s"))


def micrometres(unit: str | None) -> float | None:
    """The length of `unit`, or None if it is not a known length."""
    return _look_up(unit, _MICROMETRES)


def seconds(unit: str | None) -> float | None:
    """The duration of `unit`, or None if it is not a known duration."""
    return _look_up(unit, _SECONDS)


def is_pixels(unit: str | None) -> bool:
    return str(unit).strip().casefold() in ("px", "pix", "pixel", "pixels")
