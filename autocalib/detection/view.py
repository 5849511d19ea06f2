"""A camera's geometry in the pixels of the images that it sends."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from autocalib.detection.sampling import Floats
from autocalib.lenses import Lens
from autocalib.recording.camera_info import Readout


@dataclass(frozen=True)
class View:
    """The first guess of a lens, and the part of its sensor that is read out."""

    lens: Lens
    readout: Readout = field(default_factory=Readout)

    @classmethod
    def guessed(cls, size: tuple[int, int]) -> View:
        """Return an ordinary lens's view for images of `size` (width, height)."""
        terms = {"fx": max(size), "fy": max(size), "cx": (size[0] - 1) / 2, "cy": (size[1] - 1) / 2}
        return cls(Lens.from_terms("pinhole", size, terms))

    @property
    def focal_length(self) -> float:
        """In the images' pixels."""
        lens = self.readout.rectification.rectified if self.readout.rectification else self.lens
        return float(lens.K[0, 0]) / self.readout.binning[0]

    @property
    def half_angle(self) -> float:
        """Roughly the angle from the optical axis to the sensor's corners, in rad."""
        return math.atan(math.hypot(*self.lens.size) / (2 * self.lens.K[0, 0]))

    def project(self, points: Floats) -> Floats:
        """Return pixels (..., 2) for points (..., 3) in the optical frame."""
        return self.readout.to_image(self.lens.project(points))

    def unproject(self, pixels: Floats) -> Floats:
        """Return unit rays (..., 3) for pixels (..., 2)."""
        return self.lens.unproject(self.readout.to_sensor(pixels))
