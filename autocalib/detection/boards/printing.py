"""A target as a true-to-scale PDF."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Outline

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.detection.sampling import Floats
from autocalib.errors import InputError

PAPERS = {
    "a4": (210.0, 297.0),
    "letter": (215.9, 279.4),
    "a3": (297.0, 420.0),
    "a2": (420.0, 594.0),
    "a1": (594.0, 841.0),
    "a0": (841.0, 1189.0),
}
"""Width and height in mm."""

RULER = 100  # mm
_EDGE, _FOOT = 5.0, 24.0  # mm that a printer cannot reach, and that the ruler and caption take
_MARGIN = 10.0  # mm of white around the pattern, at least


def write_pdf(target: Target, path: Path, paper: str | None = None) -> tuple[str, float, float]:
    """Write one page, by default the smallest A size that fits. Return its name and size in mm."""
    if not target.kind.is_printed:
        raise InputError(path, f"a {target.type} cannot be printed", "Choose a marker, a board or a tag.")
    name, width, height = _page(target, path, paper)
    figure = Figure(figsize=(width / 25.4, height / 25.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()

    middle = np.array([width, height + _FOOT - _EDGE]) / 2
    # One path for all that is black, so that no viewer draws seams between cells.
    parts = [Outline([*polygon, polygon[0]], closed=True) for polygon in _in_mm(target, middle)]
    axes.add_patch(PathPatch(Outline.make_compound_path(*parts), facecolor="black", linewidth=0, snap=False))
    if target.is_point:  # where to cut
        axes.add_patch(
            Circle(tuple(middle), 1000 * target.radius + 0.1, fill=False, color="0.75", linewidth=0.3)
        )

    left, level = (width - RULER) / 2, _EDGE + 11
    axes.plot([left, left + RULER], [level, level], "k", linewidth=0.5, solid_capstyle="butt", snap=False)
    ticks = np.arange(0, RULER + 1, 10)
    axes.vlines(left + ticks, level, level + np.where(ticks % 50, 1.5, 3), "k", linewidth=0.4, snap=False)
    captions = (f"Print at actual size: this line must be {RULER} mm long.", _description(target))
    for line, caption in enumerate(captions):
        axes.text(width / 2, level - 4.5 * (line + 1), caption, ha="center", fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, format="pdf", bbox_inches=figure.bbox_inches, pad_inches=0, facecolor="white")
    return name, width, height


def _in_mm(target: Target, middle: Floats) -> list[Floats]:
    return [1000 * polygon + middle for polygon in patterns.black_polygons(target)]


def _page(target: Target, path: Path, paper: str | None) -> tuple[str, float, float]:
    ink = 2000 * np.abs(np.concatenate(patterns.black_polygons(target))).max(axis=0)
    width, height = (ink + 2 * _MARGIN + [0, _FOOT - _EDGE]).tolist()
    for name in [paper] if paper else [name for name in PAPERS if name != "letter"]:
        for page in (PAPERS[name], PAPERS[name][::-1]):
            if width <= page[0] and height <= page[1]:
                return name, page[0], page[1]
    if paper:
        problem = f"the target needs {width:.0f} x {height:.0f} mm, which is more than {paper}"
        raise InputError(path, problem, "Make it smaller, or leave out --paper.")
    return "custom", max(width, 2 * RULER), height


def _description(target: Target) -> str:
    """Return the target's keys as a config has them."""
    keys = ("radius",) if target.is_point else target.kind.needs + target.kind.takes
    values = target.model_dump(mode="json") | {"dictionary": target.family}
    return ", ".join(
        f"{key}: {str(values[key]).lower()}" for key in ("type", *keys) if values[key] is not None
    )
