"""Natural features, followed from image to image and matched between cameras.

Corners are followed by pyramidal Lucas-Kanade, and kept if following them back returns to the start.
The first camera's corners are sought in each other camera, whose image is first turned to look the same way.
That turn comes from the last matches, or else from ORB descriptors, so it follows a gimbal.
Stills lie too far apart to be followed, so each is matched to the one before, which a homography warps.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import cv2
import numpy as np

from autocalib.errors import InputError
from autocalib.geometry import Array, nearest_rotation
from autocalib.lenses import Lens
from autocalib.recording.shots import Shot

Tracks = dict[str, tuple[Array, Array]]
"""For each camera, track numbers (N,) and pixels (N, 2). One number in two cameras is one point."""

SAME_FRAME = 0.002  # s between the images of synchronised cameras

_CORNERS, _REFILL = 130, 0.8  # new ones are sought once this share is left
_STILL_CORNERS = 300  # fewer of them last
_SPACING = 1 / 28  # of the image's width
_WINDOW, _LEVELS = (17, 17), 3
_LIGHTING = 41  # px over which the light is taken as even
_ROUND_TRIP = 0.5  # px
_BORDER = 8  # px
_GRID = 16  # px between the points at which the turn of an image is computed
_FEWEST_MATCHES = 15
_DESCRIPTORS, _STILL_DESCRIPTORS = 400, 1000
_AHEAD = 0.3  # of a unit ray along the optical axis
_OFF_PLANE = 0.02  # rad
_SEARCH_PERIOD = 10  # frames between searches for a lost overlap


class FeatureTracker:
    """Takes each frame's grey images by camera. The others are matched to the first of `lenses`."""

    def __init__(self, lenses: Mapping[str, Lens], *, is_video: bool = True) -> None:
        self._lenses, self._first = lenses, next(iter(lenses))
        self._followers = {
            name: _Follower(number, len(lenses), None if is_video else _Matcher(lens, lens))
            for number, (name, lens) in enumerate(lenses.items())
        }
        self._matchers = {name: _Matcher(lenses[self._first], lenses[name]) for name in list(lenses)[1:]}

    def track(self, images: Mapping[str, Array]) -> Tracks:
        for name, image in images.items():
            if (size := (image.shape[1], image.shape[0])) != tuple(self._lenses[name].size):
                problem = f"its images have the size {size}, and its lens {self._lenses[name].size}"
                raise InputError(f"the camera '{name}'", problem, "Correct 'size' and 'intrinsics'.")
        even = {name: cv2.equalizeHist(image) for name, image in images.items()}  # exposures differ
        tracks = Tracks()
        for name in (name for name in self._lenses if name in even):
            if self._first in tracks:
                tracks[name] = self._matchers[name].match(even[self._first], even[name], *tracks[self._first])
            if name in tracks and len(tracks[name][0]) >= _FEWEST_MATCHES:
                self._followers[name].forget()
            else:
                tracks[name] = self._followers[name].follow(even[name])
        return tracks


def track_shots(
    lenses: Mapping[str, Lens], shots: Iterable[Shot], notes: list[str], *, is_video: bool = True
) -> Iterator[tuple[dict[str, float], Tracks]]:
    """Yield each frame's stamps and tracks. An image that cannot be decoded is skipped, with a note.

    Unless `is_video`, the stamps are samples' numbers, and each camera's first image of a sample counts.
    """
    tracker = FeatureTracker(lenses, is_video=is_video)
    stamps: dict[str, float] = {}
    images: dict[str, Array] = {}
    for shot in shots:
        stamp = (shot.stamps[0] or shot.t) if is_video else shot.t
        if not is_video and stamps.get(shot.camera) == stamp:
            continue
        if stamps and (shot.camera in stamps or abs(stamp - min(stamps.values())) > SAME_FRAME):
            yield stamps, tracker.track(images)
            stamps, images = {}, {}
        try:
            images[shot.camera], stamps[shot.camera] = shot.load(), stamp
        except InputError as error:
            notes.append(f"Skipped: {error}")
    if stamps:
        yield stamps, tracker.track(images)


class _Follower:
    """One camera's corners. Its tracks are numbered `number`, `number + stride`, and so on."""

    def __init__(self, number: int, stride: int, of_stills: _Matcher | None) -> None:
        self._next, self._stride, self._of_stills = number, stride, of_stills
        self.forget()

    def forget(self) -> None:
        self._image: Array | None = None
        self._tracks, self._pixels, self._flow = np.zeros(0, int), np.zeros((0, 2), np.float32), np.zeros(2)

    def follow(self, image: Array) -> tuple[Array, Array]:
        if self._image is not None and self._of_stills:
            self._tracks, self._pixels = self._of_stills.match_anew(
                self._image, image, self._tracks, self._pixels
            )
        elif self._image is not None and len(self._tracks):
            found, is_kept = _flow(self._image, image, self._pixels, self._pixels + self._flow)
            self._flow = np.median((found - self._pixels)[is_kept], axis=0) if is_kept.any() else np.zeros(2)
            self._tracks, self._pixels = self._tracks[is_kept], found[is_kept]
        wanted = _STILL_CORNERS if self._of_stills else _CORNERS
        if len(self._tracks) < _REFILL * wanted:
            new = _corners(image, self._pixels, wanted)
            self._tracks = np.append(self._tracks, self._next + self._stride * np.arange(len(new)))
            self._pixels = np.vstack([self._pixels, new])
            self._next += self._stride * len(new)
        self._image = image
        return self._tracks, self._pixels.astype(float)


class _Matcher:
    """Finds the first camera's corners in another camera's image."""

    def __init__(self, first: Lens, other: Lens) -> None:
        self._first, self._other = first, other
        self._cells = tuple(-(-side // _GRID) + 2 for side in first.size)  # with one more on every side
        axes = ((np.arange(count) - 0.5) * _GRID - 0.5 for count in self._cells)
        self._grid_rays = np.nan_to_num(first.unproject(np.stack(np.meshgrid(*axes), axis=-1)), nan=-1.0)
        self._H_other_first: Array = np.eye(3)  # of rays: a rotation, or for stills a homography
        self._wait = 0

    def match(self, first: Array, other: Array, tracks: Array, pixels: Array) -> tuple[Array, Array]:
        found, is_kept = self._seek(first, other, pixels)
        self._wait -= 1
        if is_kept.sum() < max(_FEWEST_MATCHES, len(pixels) / 4) and self._wait < 0:
            self._wait = _SEARCH_PERIOD
            self._turn_onto(*_described_matches(first, other, _DESCRIPTORS))
            found, is_kept = self._seek(first, other, pixels)
        self._turn_onto(pixels[is_kept], found[is_kept])
        return tracks[is_kept], found[is_kept]

    def match_anew(self, first: Array, other: Array, tracks: Array, pixels: Array) -> tuple[Array, Array]:
        """Match images that lie far apart. What is near also grows and slants, so a turn will not do."""
        self._H_other_first = np.eye(3)
        matches = _described_matches(first, other, _STILL_DESCRIPTORS)
        for _ in range(2):
            self._warp_onto(*matches)
            found, is_kept = self._seek(first, other, pixels, is_relit=True)
            matches = pixels[is_kept], found[is_kept]
        return tracks[is_kept], found[is_kept]

    def _warp_onto(self, in_first: Array, in_other: Array) -> None:
        """Take the homography that explains most matches."""
        a, b = np.nan_to_num(self._first.unproject(in_first)), np.nan_to_num(self._other.unproject(in_other))
        is_ahead = (a[:, 2] > _AHEAD) & (b[:, 2] > _AHEAD)
        if is_ahead.sum() >= _FEWEST_MATCHES:
            a, b = (rays[is_ahead, :2] / rays[is_ahead, 2:] for rays in (a, b))
            H, _ = cv2.findHomography(a, b, cv2.RANSAC, _OFF_PLANE)
            self._H_other_first = self._H_other_first if H is None else H

    def _seek(
        self, first: Array, other: Array, pixels: Array, *, is_relit: bool = False
    ) -> tuple[Array, Array]:
        if not len(pixels):
            return pixels, np.zeros(0, bool)
        coarse = np.clip(self._other.project(self._grid_rays @ self._H_other_first.T), -1e4, 1e4).astype(
            np.float32
        )
        height, width = first.shape
        sources = cv2.resize(coarse, None, fx=_GRID, fy=_GRID)[_GRID : _GRID + height, _GRID : _GRID + width]
        turned = cv2.remap(other, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        if is_relit:
            first, turned = _local_contrast(first), _local_contrast(turned)
        in_turned, is_kept = _flow(first, turned, pixels, pixels)
        found = cv2.remap(sources, in_turned[None], None, cv2.INTER_LINEAR)[0].astype(float)
        return found, is_kept & _inside(found, other)

    def _turn_onto(self, in_first: Array, in_other: Array) -> None:
        """Take the rotation that best explains matches. It includes their mean parallax, which helps too."""
        if len(in_first) < _FEWEST_MATCHES:
            return
        a, b = np.nan_to_num(self._first.unproject(in_first)), np.nan_to_num(self._other.unproject(in_other))
        weights = np.ones((len(a), 1))
        for _ in range(5):
            self._H_other_first = nearest_rotation((weights * b).T @ a)
            errors = np.linalg.norm(b - a @ self._H_other_first.T, axis=1, keepdims=True)
            weights = 1 / (1 + (errors / (np.median(errors) + 1e-9)) ** 4)


def _described_matches(first: Array, other: Array, count: int) -> tuple[Array, Array]:
    """Return the better half of the matches between `count` ORB features, as pixels (n, 2) of both images."""
    orb = cv2.ORB.create(count)
    (a, of_a), (b, of_b) = (orb.detectAndCompute(image, None) for image in (first, other))
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(of_a, of_b) if len(a) and len(b) else ()
    best = sorted(matches, key=lambda match: match.distance)[: len(matches) // 2]
    pairs = np.reshape([(a[match.queryIdx].pt, b[match.trainIdx].pt) for match in best], (-1, 2, 2))
    return pairs[:, 0], pairs[:, 1]


def _local_contrast(image: Array) -> Array:
    """Take out the local gain and offset, which Lucas-Kanade would explain by a shift."""
    size, grey = (_LIGHTING, _LIGHTING), image.astype(np.float32)
    detail = grey - cv2.blur(grey, size)
    spread = cv2.blur(np.abs(detail), size) + 2  # flat parts stay flat
    return np.asarray(np.clip(128 + 30 * detail / spread, 0, 255), np.uint8)


def _flow(before: Array, after: Array, pixels: Array, guesses: Array) -> tuple[Array, Array]:
    """Return where pixels (N, 2) went, and which of them (N,) lead back to where they came from."""

    def follow(a: Array, b: Array, start: Array, guess: Array, levels: int) -> tuple[Array, Array]:
        found, is_found, _ = cv2.calcOpticalFlowPyrLK(
            a, b, start.astype(np.float32), guess.astype(np.float32),
            winSize=_WINDOW, maxLevel=levels, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )  # fmt: skip
        return found.reshape(-1, 2), is_found.ravel() > 0

    found, went = follow(before, after, pixels, guesses, _LEVELS)
    back, returned = follow(after, before, found, found - (guesses - pixels), _LEVELS)
    is_close = np.linalg.norm(back - pixels, axis=1) < _ROUND_TRIP
    return found, went & returned & is_close & _inside(found, after)


def _inside(pixels: Array, image: Array) -> Array:
    return np.asarray(np.all((pixels >= _BORDER) & (pixels < np.array(image.shape[::-1]) - _BORDER), axis=1))


def _corners(image: Array, taken: Array, wanted: int) -> Array:
    """Return new corners (n, 2) away from those `taken`. Half the resolution is enough to choose them."""
    small = cv2.pyrDown(image)
    spacing, mask = max(round(_SPACING * small.shape[1]), 2), np.zeros_like(small)
    mask[_BORDER:-_BORDER, _BORDER:-_BORDER] = 255
    for u, v in (taken / 2).astype(int).tolist():
        cv2.circle(mask, (u, v), spacing, 0, -1)
    found = cv2.goodFeaturesToTrack(small, wanted - len(taken), 0.02, spacing, mask=mask)
    return np.zeros((0, 2), np.float32) if found is None else 2 * found.reshape(-1, 2)
