"""The config file: one typed section a module."""

from autocalib.config.loading import load_config, parse_config
from autocalib.config.root import Config

__all__ = ["Config", "load_config", "parse_config"]
