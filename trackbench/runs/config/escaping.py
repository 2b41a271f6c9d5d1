"""Text such as a file's name stays text in a config, where `${...}` would be filled in."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import yaml

# OmegaConf reads backslashes in pairs, but only those just before an interpolation.
_OPENING = re.compile(r"(\\*)\$\{")


def escaped(value: Any) -> Any:
    """A text, or a tree of lists and mappings, which OmegaConf resolves to `value`."""
    return _with_backslashes(value, lambda count: 2 * count + 1)


def unescaped(value: Any) -> Any:
    """The value that `escaped` was given, for a config that is not resolved."""
    return _with_backslashes(value, lambda count: count // 2)


def as_yaml(config: Mapping[str, Any]) -> str:
    """A resolved `config` as the text of a file that gives it back."""
    return yaml.safe_dump(escaped(config), sort_keys=False, allow_unicode=True)


def _with_backslashes(value: Any, count: Callable[[int], int]) -> Any:
    if isinstance(value, str):
        return _OPENING.sub(lambda found: "\\" * count(len(found[1])) + "${", value)
    if isinstance(value, Mapping):
        return {key: _with_backslashes(part, count) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_with_backslashes(part, count) for part in value]
    return value
