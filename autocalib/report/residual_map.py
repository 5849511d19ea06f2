"""The reprojection errors over each image, where a wrong lens shows as a pattern."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from autocalib.estimation.assessment import Assessment
from autocalib.geometry import Array
from autocalib.report.charts import Axes, sane, strokes, svg
from autocalib.report.markup import Markup, card, cards, section, size, tag
from autocalib.results.calibration import Calibration

_COLUMNS, _WIDTH = 16, 420
_FAINTEST, _STRONGEST = 0.08, 0.9  # opacities
_BAR = (56, 420, 10)  # left edge, width and height
_SHADES = 28


def residual_map_section(result: Calibration, assessment: Assessment) -> Markup | None:
    """Return a picture for each camera that saw a target."""
    pictures = []
    for camera, lens in result.rig.lenses.items():
        streams = [rows for rows in assessment.residuals if rows.stream[:2] == ("pixels", camera)]
        rows = np.vstack(
            [np.zeros((0, 4)), *(np.hstack([s.measured, s.fitted])[~s.outliers] for s in streams)]
        )
        rows = sane(rows[np.isfinite(rows).all(axis=1)])
        if len(rows):
            pictures.append(_map(camera, lens.size, rows[:, :2], rows[:, 2:]))
    return section(
        "Residuals over the image",
        "The shade is the RMS reprojection error in each cell, as fitted, and the stroke its mean: one cell "
        "long for the largest shade. Strokes that form a smooth pattern point to the lens model.",
        cards(pictures, "pairs"),
    )


def _map(camera: str, image_size: tuple[int, int], pixels: Array, errors: Array) -> Markup:
    width, height = image_size
    axes = Axes((0, width), (height, 0), _WIDTH, max(round(_WIDTH * height / width), 40))
    side = width / _COLUMNS
    places = np.clip(pixels, 0, np.array(image_size) - 1) // side
    numbers = places @ (places.max() + 1, 1)
    _, first, cell_of, counts = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
    cells = places[first]
    rms = np.sqrt(np.bincount(cell_of, np.sum(errors**2, axis=1)) / counts)
    means = np.column_stack([np.bincount(cell_of, axis) / counts for axis in errors.T])
    largest = max(float(rms.max()), 1e-9)

    def marks() -> Iterator[Markup]:
        for (u, v), value in zip(cells * side, rms, strict=True):
            opacity = _opacity(value / largest)
            yield axes.box((u, u + side), (v, v + side), "ramp", size(value, "px"), opacity=opacity)
        centres = (cells + 0.5) * side
        tips = centres + means * side / largest
        yield strokes(np.stack([axes.place(*centres.T), axes.place(*tips.T)], axis=1), "arrow")

    return card(f"{camera}: residuals", [axes.draw("u in px", "v in px", marks()), _colour_bar(largest)])


def _opacity(share: float) -> float:
    return round(_FAINTEST + (_STRONGEST - _FAINTEST) * float(share), 2)


def _colour_bar(largest: float) -> Markup:
    left, width, height = _BAR
    step = width / _SHADES
    shades = (
        tag("rect", class_="ramp", x=left + i * step, y=2, width=step, height=height, opacity=_opacity(share))
        for i, share in enumerate(np.linspace(0, 1, _SHADES))
    )
    labels = (
        tag("text", size(share * largest, "px"), x=left + share * width, y=height + 16, text_anchor=anchor)
        for share, anchor in ((0.0, "start"), (0.5, "middle"), (1.0, "end"))
    )
    return svg(left + width + 14, height + 22, "Colour bar of the RMS error", shades, labels)
