"""Turning a wanted pose of a sensor or target into values, for first guesses."""

from __future__ import annotations

import numpy as np

from autocalib.geometry import Array, transform_from_vector, vector_from_transform
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig


def moved(rig: Rig, values: Values, mount: str, T_old_new: Array) -> Values:
    """Return values with a mount moved in its own frame, as far as its estimated axes allow."""
    places = rig.mounts[mount].correction.places
    wanted = vector_from_transform(transform_from_vector(values.shared[places]) @ T_old_new)
    shared = values.shared.copy()
    shared[places] = np.where(rig.parameters.estimated[places], wanted, shared[places])
    return Values(shared, values.nuisance)
