"""Searching an image again once its lens is roughly known, in pinhole views where lines are straight.

The pixels that are found go back through the same map, so the lens's errors do not enter them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards.board import Board
from autocalib.detection.sampling import Floats, Grey
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.geometry import rotation_from_vector
from autocalib.lenses import Lens

_HALF_VIEW = math.radians(50)  # of a pinhole view, to the middle of its sides
_ASIDE = math.radians(50)  # from the axis, of a wide lens's eight further views
_NOTABLE = 0.02  # of the image's width, by which a lens must depart from a pinhole
_LARGEST = 1600  # px
_NODES = 65  # each way, between which a view's map is interpolated
_MARGIN = 3.0  # px within the image


class SecondLook:
    """One camera's pinhole views, for images of `size` (width, height). A nearly straight lens has none."""

    def __init__(self, view: View, size: tuple[int, int]) -> None:
        self._view, self.size = view, size
        places = np.stack(np.meshgrid(*(np.linspace(0.05, 0.95, 9) * side for side in size)), axis=-1)
        rays = view.unproject(places.reshape(-1, 2))
        rays = rays[np.isfinite(rays[:, 2])]
        widest = math.acos(rays[:, 2].min(initial=1.0))
        ahead = rays[rays[:, 2] > 0.3]
        plane = np.column_stack([ahead[:, :2] / ahead[:, 2:], np.ones(len(ahead))])
        pixels = view.project(ahead)
        departure = np.abs(plane @ np.linalg.lstsq(plane, pixels, rcond=None)[0] - pixels).max(initial=0)

        headings = np.arange(8 if widest > _HALF_VIEW else 0) * math.pi / 4
        turns = np.vstack(
            [np.zeros(3), _ASIDE * np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])]
        )
        self._R_camera_views = list(rotation_from_vector(turns)) if departure > _NOTABLE * size[0] else []
        extent = 2 * math.tan(min(max(widest, 0.1), _HALF_VIEW))
        side = int(min(max(extent * view.focal_length, _NODES), _LARGEST))
        terms = {"fx": side / extent, "fy": side / extent, "cx": (side - 1) / 2, "cy": (side - 1) / 2}
        self._pinhole = Lens.from_terms("pinhole", (side, side), terms)

    def __bool__(self) -> bool:
        return bool(self._R_camera_views)

    def boards(self, image: Grey, target: Target) -> list[Board]:
        """Return the board like `target` as the view that shows most of it does, in the image's pixels."""
        best: list[Board] = []
        for board in self._sightings(image, target):
            if not best or board.quality > best[0].quality:
                best = [board]
            if board.quality == 1:
                break
        return best

    def _sightings(self, image: Grey, target: Target) -> Iterator[Board]:
        from scipy.ndimage import map_coordinates  # scipy is slow to import

        for u, v in self._maps:
            straight = cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            for board in Search(straight, View(self._pinhole)).boards(target):
                at = board.pixels + np.array([[0, 0], [1, 0], [0, 1]])[:, None]
                pixels, *beside = np.dstack(
                    [map_coordinates(own, [at[..., 1], at[..., 0]], float, 1, "nearest") for own in (u, v)]
                )
                kept = np.all((pixels > _MARGIN) & (pixels < np.subtract(self.size, 1 + _MARGIN)), axis=1)
                # A view does not show where the image ends, so a checkerboard's part could pass for its end.
                if kept.mean() > 0.5 and (not target.corners or _spans(board.points[kept], target)):
                    gain = np.maximum(np.linalg.norm(beside - pixels, axis=2).max(axis=0), 1)
                    yield replace(
                        board,
                        pixels=pixels[kept],
                        points=board.points[kept],
                        sigma=(gain * board.sigma)[kept],
                        quality=board.quality * float(kept.mean()),
                    )

    @cached_property
    def _maps(self) -> list[tuple[Floats, Floats]]:
        """For each view, the image's u and v at its pixels."""
        from scipy.interpolate import RectBivariateSpline

        every = np.arange(self._pinhole.size[0])
        nodes = np.linspace(0, every[-1], _NODES)
        rays = self._pinhole.unproject(np.dstack(np.meshgrid(nodes, nodes)))
        maps = []
        for R_camera_view in self._R_camera_views:
            pixels = self._view.project(rays @ R_camera_view.T).clip(-self.size[0], 2 * max(self.size))
            u, v = (RectBivariateSpline(nodes, nodes, pixels[..., axis])(every, every) for axis in (0, 1))
            maps.append((u.astype(np.float32), v.astype(np.float32)))
        return maps


def _spans(points: Floats, target: Target) -> bool:
    return bool(np.allclose(np.ptp(points, axis=0), np.ptp(target.kind.points(target), axis=0)))
