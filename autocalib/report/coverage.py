"""Where in each image something was seen, and how well the lens is known there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.estimation.assessment import Assessment
from autocalib.geometry import Array
from autocalib.report.charts import Axes, colour, legend
from autocalib.report.markup import Markup, card, cards, section, size
from autocalib.results.calibration import Calibration

_CELLS = (8, 6)
_WIDTH = 420


def coverage_section(result: Calibration, assessment: Assessment) -> Markup | None:
    """Return a picture for each camera."""
    return section(
        "Image coverage",
        "Dots are detections. The stronger the shade, the less is known of where the lens sends a ray; "
        "showing a target there cures that.",
        cards((_image(result, assessment, camera) for camera in assessment.projection_sigma), "pairs"),
    )


def covered_share(pixels: Array, image_size: tuple[int, int]) -> float:
    """Return the share of an image's 8 × 6 cells that hold any of the pixels (N, 2)."""
    limits = [(-0.5, side - 0.5) for side in image_size]
    return float((np.histogram2d(pixels[:, 0], pixels[:, 1], _CELLS, limits)[0] > 0).mean())


def _image(result: Calibration, assessment: Assessment, camera: str) -> Markup:
    width, height = result.rig.lenses[camera].size
    axes = Axes((0, width), (height, 0), _WIDTH, max(round(_WIDTH * height / width), 40))
    streams = [rows for rows in assessment.residuals if rows.stream[:2] == ("pixels", camera)]
    seen = {rows.stream.target: rows.measured[~rows.outliers] for rows in streams}
    sigma, caption = assessment.projection_sigma[camera], []
    if seen:
        share = covered_share(np.concatenate(list(seen.values())), (width, height))
        caption.append(f"Detections reach {share:.0%} of the image.")
    known = sigma[np.isfinite(sigma)]
    if known.any():
        caption.append(f"σ runs from {size(known.min(), 'px')} (no shade) to {size(known.max(), 'px')}.")
    if known.size < sigma.size:
        caption.append("In the red parts the lens model does not hold.")
    picture = axes.draw(
        "u in px",
        "v in px",
        (
            axes.dots(pixels[:, 0], pixels[:, 1], colour(2 * i + i // 2))
            for i, pixels in enumerate(seen.values())
        ),
        behind=_shades(axes, sigma),
    )
    keys = legend((target, colour(2 * i + i // 2)) for i, target in enumerate(seen))
    return card(camera, picture, [keys, " ".join(caption)])


def _shades(axes: Axes, sigma: Array) -> Iterator[Markup]:
    known = sigma[np.isfinite(sigma)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    step_u, step_v = axes.x[1] / (sigma.shape[1] - 1), axes.y[0] / (sigma.shape[0] - 1)
    for (row, column), value in np.ndenumerate(sigma):
        u, v = (
            ((column - 0.5) * step_u, (column + 0.5) * step_u),
            ((row - 0.5) * step_v, (row + 0.5) * step_v),
        )
        if not np.isfinite(value):
            yield axes.box(u, v, "heat broken")
        elif high > low:
            shade = 0.6 * float((value - low) / (high - low)) ** 0.7
            yield axes.box(u, v, "heat", f"σ {size(value, 'px')}", opacity=round(shade, 2))
