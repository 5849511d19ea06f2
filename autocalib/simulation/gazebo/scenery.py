"""What Gazebo's cameras see: the light, the robot's shapes and the printed targets, as trees of SDF."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.robot.shapes import Shape
from autocalib.targets.target_type import grid

Tree = Mapping[str, Any]

_INK, _PAPER = 20, 235  # grey levels
_PAD = 1.25  # the texture's side over the print's, which leaves room for a soft rim
# Gazebo's polygon edges are jagged, so a print is one filtered texture, its rim included.
# The depth bias shows a print that lies flush on its mounting.
_MATERIAL = """material autocalib/{name}
{{
  technique
  {{
    pass
    {{
      lighting off
      scene_blend alpha_blend
      depth_write off
      depth_bias 16 1
      texture_unit
      {{
        texture {name}.png
        filtering trilinear
        mipmap_bias 0.5
        tex_address_mode clamp
      }}
    }}
  }}
}}
"""


def room() -> Tree:
    """Return the light and a plain backdrop. A floor and shadows would slow every frame."""
    hidden = dict.fromkeys(("shadows", "grid", "origin_visual"), 0)
    return {
        "scene": {"ambient": (0.5, 0.5, 0.5, 1), "background": (0.5, 0.5, 0.5, 1), **hidden},
        "light": {
            "@name": "sun",
            "@type": "directional",
            "pose": (0, 0, 100, 0, 0, 0),  # Gazebo draws its outline, so it is out of sight
            "direction": (0.5, 0.2, -0.8),
            "diffuse": (0.5, 0.5, 0.5, 1),
            "cast_shadows": 0,
        },
    }


def shape_visual(name: str, shape: Shape) -> Tree:
    """Return a box, cylinder or sphere."""
    sizes = {
        "box": {"size": 2 * shape.half},
        "cylinder": {"radius": shape.half[0], "length": 2 * shape.half[2]},
        "sphere": {"radius": shape.half[0]},
    }
    return {"@name": name, "geometry": {shape.kind: sizes[shape.kind]}, "material": _paint(shape.colour)}


def print_visual(name: str, target: Target, folder: Path) -> Tree:
    """Return a target, and write its texture and material below `folder`."""
    if target.type == "sphere":
        material = {"emissive": (*[_PAPER / 255] * 3, 1)}
        return {"@name": name, "geometry": {"sphere": {"radius": target.radius}}, "material": material}
    side, texels = _PAD * max(patterns.extent(target)), 512 if target.is_point else 2048
    (folder / "prints").mkdir(exist_ok=True)
    cv2.imwrite(str(folder / "prints" / f"{name}.png"), _texture(target, side, texels))
    (folder / "prints" / f"{name}.material").write_text(_MATERIAL.format(name=name))
    return {
        "@name": name,
        "geometry": {"plane": {"normal": (0, 0, 1), "size": (side, side)}},
        "material": {"script": {"uri": "file://prints", "name": f"autocalib/{name}"}},
    }


def _texture(target: Target, side: float, texels: int) -> Any:
    """Return BGRA (texels, texels, 4) for a square of `side` m about the target's origin."""
    ink = patterns.draw(target, texels / side)
    corner = (texels - np.array(ink.shape[::-1])) / 2
    shift = np.column_stack([np.eye(2), corner])
    lightness = cv2.warpAffine(ink, shift, (texels, texels), borderValue=(255,)) / 255
    x, y = np.moveaxis(grid(texels, texels, side / texels), -1, 0)
    if target.is_point:
        # The quadrants run on under the clear rim, or filtering would bleed white into the black ones.
        lightness, depth = x * y < 0, target.radius - np.hypot(x, y)
    else:
        width, height = patterns.extent(target)
        depth = np.minimum(width / 2 - np.abs(x), height / 2 - np.abs(y))
    grey = _INK + (_PAPER - _INK) * lightness
    return np.rint(np.dstack([grey, grey, grey, 255 * np.clip(0.5 + depth * texels / side, 0, 1)])).astype(
        np.uint8
    )


def _paint(colour: Any) -> Tree:
    return {"ambient": (*colour, 1), "diffuse": (*colour, 1)}
