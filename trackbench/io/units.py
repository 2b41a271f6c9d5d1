"""Units of length and time, as files spell them."""

import re
import unicodedata

PIXELS = "px"
DEGREES = "degrees"

_SPELLINGS = {
    PIXELS: "px pix pixel",
    "pm": "pm picometer picometre",
    "Å": "å angstrom ångström ångstrom",
    "nm": "nm nanometer nanometre",
    # The last spelling is UTF-8 that was read as Latin-1.
    "µm": "um μm micron micrometer micrometre âμm",
    "mm": "mm millimeter millimetre",
    "cm": "cm centimeter centimetre",
    "m": "m meter metre",
    "km": "km kilometer kilometre",
    "inch": "inch inches",
    "ns": "ns nanosecond",
    "µs": "us μs usec microsecond",
    "ms": "ms msec millisecond",
    "cs": "cs centisecond",
    "ds": "ds decisecond",
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "d": "d day",
}
_SYMBOLS = {name: symbol for symbol, names in _SPELLINGS.items() for name in names.split()}
_MICROMETRES = {
    "pm": 1e-6,
    "Å": 1e-4,
    "nm": 1e-3,
    "µm": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "inch": 25_400.0,
    "m": 1e6,
    "km": 1e9,
}
_SECONDS = {
    "ns": 1e-9,
    "µs": 1e-6,
    "ms": 1e-3,
    "cs": 0.01,
    "ds": 0.1,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86_400.0,
}
# ImageJ writes a character beyond ASCII as \u00B5.
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")


def _symbol(unit: str | None) -> str:
    text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), str(unit))
    name = unicodedata.normalize("NFKC", text).strip(" .").casefold()
    return _SYMBOLS.get(name) or _SYMBOLS.get(name.removesuffix("s"), "")


def length_symbol(unit: str | None) -> str | None:
    """The usual symbol of a known unit of length, pixels included."""
    symbol = _symbol(unit)
    return symbol if symbol in (PIXELS, *_MICROMETRES) else None


def micrometres(unit: str | None) -> float | None:
    return _MICROMETRES.get(_symbol(unit))


def seconds(unit: str | None) -> float | None:
    return _SECONDS.get(_symbol(unit))
