"""Push-button calibration of a robot's cameras, IMUs and joints."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from autocalib.api import evaluate, solve
    from autocalib.config import load_config
    from autocalib.errors import AutocalibError, InputError
    from autocalib.finding import Finding
    from autocalib.result import Result, load_result

__version__ = "0.1.0"
__all__ = [
    "AutocalibError",
    "Finding",
    "InputError",
    "Result",
    "evaluate",
    "load_config",
    "load_result",
    "solve",
]

_HOMES = {
    "AutocalibError": "errors",
    "Finding": "finding",
    "InputError": "errors",
    "Result": "result",
    "evaluate": "api",
    "load_config": "config",
    "load_result": "result",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    # On first use, so that a node or `--help` does not pay for importing the solver.
    if name not in _HOMES:
        raise AttributeError(f"module 'autocalib' has no attribute '{name}'")
    return getattr(importlib.import_module(f"autocalib.{_HOMES[name]}"), name)
