"""Lens models, one a file. They stand below the config, which checks its names against the registry."""

from autocalib.lenses.lens import Lens
from autocalib.lenses.model import LensModel, PerspectiveModel
from autocalib.lenses.registry import LENS_MODELS, lens_terms

__all__ = ["LENS_MODELS", "Lens", "LensModel", "PerspectiveModel", "lens_terms"]
