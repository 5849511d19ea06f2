"""Single tags, ChArUco boards and AprilGrids. OpenCV reads the tags; the corners are placed here."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from autocalib.config.targets import Target
from autocalib.detection.boards import patterns
from autocalib.detection.boards.aruco import find_tags, tag_cells
from autocalib.detection.boards.board import Board, board_of, refine_corners
from autocalib.detection.boards.completion import completed, windows_at
from autocalib.detection.edges import find_edges
from autocalib.detection.sampling import Floats, Grey

Tags = Sequence[tuple[int, Floats]]
"""Ids and rough corners (4, 2)."""

DARKER = 30  # grey levels below their surroundings, at which an AprilGrid's tags part from its small squares
_CONVINCING = 4  # tags, which no chance puts in an image
FAMILIES = ("4x4_1000", "5x5_1000", "6x6_1000", "7x7_1000", "aruco_original", "25h9", "36h10", "36h11")


@dataclass(frozen=True)
class TagReading:
    """The `tags` in an image, whose border is so many cells wide. `image` shows them black on white."""

    image: Grey
    tags: Tags
    border: int


def read_tags(image: Grey, family: str, border: int) -> TagReading:
    """Return the tags of one family. `border` is 2 for an AprilGrid's, which may also be printed with 1.

    A print that is white on black is looked for only where the usual one shows nothing.
    """
    readings = []
    for searched in (image, cv2.bitwise_not(image)):
        for cells in range(border, 0, -1):
            tags = find_tags(searched, family, cells)
            if border > 1:
                tags = list(dict(find_tags(searched, family, cells, DARKER) + tags).items())
            readings.append(TagReading(searched, tags, cells))
            if len(tags) >= (_CONVINCING if border > 1 else 1):
                return readings[-1]
    return max(readings, key=lambda reading: len(reading.tags))


def find_tagged(reading: TagReading, target: Target, *, is_sure: bool = False) -> list[Board]:
    """Return the copies of a single tag, or the one board, that the tags belong to.

    With `is_sure`, only a layout that puts nearly all of them in their place counts.
    """
    image, tags = reading.image, reading.tags
    layout = patterns.tag_corners(target)
    if target.kind.detector == "tag":
        cells = len(tag_cells(target.family, target.id))
        copies = [_single(image, quad, layout[tag], cells) for tag, quad in tags if tag in layout]
        return [copy for copy in copies if copy]
    in_place = _in_place(tags, layout)
    # A wrong layout can suit most of the tags, a square off.
    is_doubtful = len(in_place) < sum(tag in layout for tag, _ in tags)
    if is_sure and len(in_place) < 0.9 * len(tags):
        return []
    if not in_place or (is_doubtful and not is_sure and _better_layout(target, tags)):
        return []
    planes = {tag: _homography(layout[tag], quad) for tag, quad in in_place}
    if target.squares:
        board = _charuco(image, target, layout, planes)
    else:
        board = _aprilgrid(image, target, layout, planes, reading.border)
    return [board] if board else []


def explain_tagged(image: Grey, target: Target) -> str | None:
    """Say what is in an image that has tags but does not show `target`, if anything."""
    border = target.kind.tag_border
    tags = read_tags(image, target.family, border).tags
    if changes := _better_layout(target, tags):
        cure = ", ".join(f"{key}: {json.dumps(value)}" for key, value in changes.items())
        return f"its tags are in view, but laid out otherwise. Write '{cure}'."
    if tags and not any(tag in target.tag_ids for tag, _ in tags):
        ids = ", ".join(map(str, sorted({tag for tag, _ in tags})[:8]))
        return f"the tags in view have the ids {ids}. Correct 'id'."
    counts = {family: len(read_tags(image, family, border).tags) for family in FAMILIES}
    best = max(counts, key=lambda family: counts[family])
    if counts[best] > 2 * len(tags):
        return f"the tags in view are not {target.family}. Write 'dictionary: {best}'."
    if len(tags) > 3:
        return (
            f"{len(tags)} of its tags are in view, but no corners between them. Check its counts and sizes."
        )
    return None


def _better_layout(target: Target, tags: Tags) -> dict[str, object]:
    """Return the change to the config that puts the most tags in their place, if any does better."""

    def placed(changes: dict[str, object]) -> int:
        return len(_in_place(tags, patterns.tag_corners(target.model_copy(update=changes))))

    best = max([{}, *_similar_layouts(target)], key=placed)
    return best if placed(best) > max(3, 0.8 * len(tags)) else {}


def _similar_layouts(target: Target) -> Iterator[dict[str, object]]:
    key, counts = ("squares", target.squares) if target.squares else ("tags", target.tags)
    if counts is None:
        return
    for more in (0, 1, -1):
        for across, down in (counts, counts[::-1]):
            size = (across + more, down + more)
            changes: dict[str, object] = {} if size == counts else {key: size}
            if changes and min(size) > 0:
                yield changes
            if target.squares and size[1] % 2 == 0:
                yield changes | {"legacy": not target.legacy}


def _homography(points: Floats, pixels: Floats) -> Floats:
    """Return the map from a tag's plane to the image."""
    return cv2.getPerspectiveTransform(points.astype(np.float32), pixels.astype(np.float32))


def _in_place(tags: Tags, layout: dict[int, Floats]) -> Tags:
    """Return the tags that lie where their neighbours expect them; none if the layout is another."""
    tags = [(tag, quad) for tag, quad in tags if tag in layout]
    if len(tags) < 2:
        return []
    points = np.array([layout[tag].mean(axis=0) for tag, _ in tags])
    pixels = np.array([quad.mean(axis=0) for _, quad in tags])
    apart = np.linalg.norm(points - points[:, None], axis=2)
    neighbours = (apart > 0) & (apart < 1.5 * apart[apart > 0].min(initial=np.inf))
    agrees = np.zeros_like(neighbours)
    for index, (tag, quad) in enumerate(tags):
        linear = np.linalg.lstsq(layout[tag] - points[index], quad - pixels[index], rcond=None)[0]
        seen = (pixels - pixels[index]) @ np.linalg.pinv(linear)
        agrees[index] = np.linalg.norm(seen - (points - points[index]), axis=1) < 0.4 * apart[index]
    agrees &= neighbours
    if agrees.sum() < 0.75 * neighbours.sum():
        return []
    return [tags[index] for index in np.flatnonzero(2 * agrees.sum(axis=1) > neighbours.sum(axis=1))]


def _charuco(
    image: Grey, target: Target, layout: dict[int, Floats], planes: dict[int, Floats]
) -> Board | None:
    square, tag_size = target.square_size or 0.0, target.tag_size or 0.0
    # The tags' borders are symmetric about a corner too, so the window may reach a little into them.
    reach = min(0.75 * (square - tag_size) + 0.1 * tag_size, 0.45 * square)
    every = patterns.points(target)[:, :2]
    starts, windows, beside = np.zeros((len(every), 2)), np.zeros((len(every), 2, 2)), np.zeros(len(every))
    for tag, plane in planes.items():
        near = np.linalg.norm(every - layout[tag].mean(axis=0), axis=1) < square
        pixels, axes = windows_at(plane, every[near], reach)
        starts[near] += pixels
        windows[near] += axes
        beside[near] += 1
    known = beside > 0
    share = 1 / beside[known, None]
    pixels, sigma = starts, np.full(len(every), np.nan)
    pixels[known], sigma[known] = refine_corners(
        image, starts[known] * share, windows[known] * share[:, None]
    )
    unplaced = np.flatnonzero(np.isnan(sigma))[:, None]
    signs = _toward_tags(every, layout)
    return board_of(*completed(image, pixels, every, sigma, signs, unplaced, reach, 3.2 * square), len(every))


def _aprilgrid(
    image: Grey, target: Target, layout: dict[int, Floats], planes: dict[int, Floats], border: int
) -> Board | None:
    size = target.tag_size or 0.0
    reach = size * min(0.8 * target.tag_spacing, 0.07 + 0.09 * border)  # the code's cells stay out
    every = patterns.points(target)[:, :2]
    pixels, sigma = np.zeros_like(every), np.full(len(every), np.nan)
    by_tag = np.arange(len(every)).reshape(-1, 4)
    seen = by_tag[[tag in planes for tag in layout]].ravel()
    starts, windows = zip(
        *(windows_at(planes[tag], layout[tag], reach) for tag in layout if tag in planes), strict=True
    )
    pixels[seen], sigma[seen] = refine_corners(image, np.concatenate(starts), np.concatenate(windows))
    # All are checked, as a tag's outline may have run into one of the small squares.
    signs = -_toward_tags(every, layout)
    return board_of(*completed(image, pixels, every, sigma, signs, by_tag, reach, 2.3 * size), len(every))


def _toward_tags(points: Floats, layout: dict[int, Floats]) -> Floats:
    """Return 1 for the points (n, 2) whose nearest tag lies on their rising diagonal, and else −1."""
    offsets = np.mean(list(layout.values()), axis=1) - points[:, None]
    nearest = offsets[np.arange(len(points)), np.square(offsets).sum(axis=2).argmin(axis=1)]
    return np.asarray(np.sign(nearest.prod(axis=1)))


def _single(image: Grey, quad: Floats, points: Floats, cells: int) -> Board | None:
    """Place a tag's corners where its sides meet: blur rounds the corners themselves inward."""
    along = np.linspace(0.12, 0.88, 24)[:, None]
    for _ in range(2):
        sides = np.roll(quad, -1, axis=0) - quad
        lengths = np.linalg.norm(sides, axis=1)
        lines, scatter, share = [], [], []
        for start, side, length in zip(quad, sides, lengths, strict=True):
            outward = np.array([side[1], -side[0]]) / length
            depth = abs(np.linalg.det(np.stack([quad[2] - quad[0], quad[3] - quad[1]]))) / (2 * length)
            reach = min(max(0.6 * depth / cells, 1.5), 6.0)
            edges, slopes = find_edges(image, start + along * side, np.tile(outward, (len(along), 1)), reach)
            edges = edges[slopes > max(0.4 * slopes.max(), 0)]
            if len(edges) < len(along) / 2:
                return None
            du, dv, u, v = cv2.fitLine(edges.astype(np.float32), cv2.DIST_HUBER, 0.3, 0.01, 0.01).ravel()
            lines.append(np.array([dv, -du, du * v - dv * u], float))
            independent = min(len(edges), max(length / 4, 3))
            scatter.append(np.mean((edges @ lines[-1][:2] + lines[-1][2]) ** 2) / independent)
            share.append(len(edges) / len(along))
        crossings = np.cross(np.roll(lines, 1, axis=0), lines)
        quad = crossings[:, :2] / crossings[:, 2:]
    # A line's end is about 2.5 times as uncertain as its middle.
    sigma = max(2.5 * math.sqrt(np.mean(scatter)), 0.02)
    return Board(quad, points, np.full(4, sigma), float(np.mean(share)))
