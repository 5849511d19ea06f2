"""All lens models, by the name that a config gives them."""

from __future__ import annotations

from autocalib.lenses.division import Division
from autocalib.lenses.equidistant import Equidistant
from autocalib.lenses.model import LensModel
from autocalib.lenses.rational import Pinhole, PlumbBob, RationalPolynomial
from autocalib.lenses.splined import Splined
from autocalib.lenses.thin_prism import ThinPrism, Tilted
from autocalib.lenses.unified import DoubleSphere, ExtendedUnified, Omni

LENS_MODELS: dict[str, LensModel] = {
    "division": Division(),
    "pinhole": Pinhole(),
    "plumb_bob": PlumbBob(),
    "rational_polynomial": RationalPolynomial(),
    "thin_prism": ThinPrism(),
    "tilted": Tilted(),
    "equidistant": Equidistant(),
    "omni": Omni(),
    "eucm": ExtendedUnified(),
    "double_sphere": DoubleSphere(),
    "splined": Splined(PlumbBob(), "rational_polynomial"),
    "splined_fisheye": Splined(Equidistant(), "equidistant"),
}


def lens_terms() -> list[str]:
    """Return the name of every intrinsic that some model has."""
    return list(dict.fromkeys(term for model in LENS_MODELS.values() for term in model.terms))
