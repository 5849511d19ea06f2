"""Target types, one a file. They stand below the config, which checks its keys against the registry."""

from autocalib.targets.registry import TARGET_TYPES
from autocalib.targets.target_type import TargetType

__all__ = ["TARGET_TYPES", "TargetType"]
