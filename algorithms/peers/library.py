"""Importing an outside tracker that may not be installed."""

import importlib
from types import ModuleType

from trackbench.errors import InputError


def require(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{name} is not installed: run pip install '.[peers]' in a clone"
        ) from error
