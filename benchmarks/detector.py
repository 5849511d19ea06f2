"""The marker detector: accuracy beside cornerSubPix, speed, and real photographs."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from autocalib.detection.marker.finding import find_marker_near, find_markers
from autocalib.recording.images import read_image
from benchmarks.cases import DATA
from benchmarks.detector_scenes import (
    Array,
    View,
    clutter,
    paint_marker,
    photograph,
    random_scene,
    random_view,
)

JUSTIN_CENTRE = np.array([1128.27, 630.60])
_FIRST_SEED = 2_000_000  # no threshold was chosen on these scenes
_HIT = 1.0  # px
HARDSHIPS: dict[str, dict[str, float]] = {
    "as above": {},
    "defocus of σ 2.5 px": {"defocus": 2.5},
    "65° of slant": {"slant": math.radians(65)},
    "40 % more light over a radius": {"shading": 0.4},
    "on a limb of 2.5 radii": {"curvature": 0.4},
    "glare of 15 levels over a radius": {"glare": 15},
}


def variants(image: Array, centre: Array) -> Iterator[tuple[str, Array, Array]]:
    """Yield a photograph as it is and altered, each with its marker's centre."""
    yield "as it is", image, centre
    for degrees in (17, 45, 90, 200):
        turn = cv2.getRotationMatrix2D((808, 610), degrees, 1)
        yield f"rotated {degrees}°", cv2.warpAffine(image, turn, image.shape[::-1]), turn @ [*centre, 1]
    yield "halved", cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), centre / 2 - 0.25
    for gain in (0.5, 0.15):
        yield f"darkened to {gain:.0%}", cv2.convertScaleAbs(image, alpha=gain), centre
    for sigma in (1, 2):
        yield f"blurred, σ {sigma} px", cv2.GaussianBlur(image, (0, 0), sigma), centre


def _corner_sub_pix(image: Array, truth: Array, view: View) -> float:
    """Return OpenCV's error, started at the nearest pixel with a window that suits the true outline."""
    half = int(np.clip(0.5 * view.radius * math.cos(view.slant), 2, 11))
    start = np.rint(truth).astype(np.float32).reshape(1, 1, 2)
    return math.dist(cv2.cornerSubPix(image, start, (half, half), (-1, -1), (3, 50, 1e-3)).ravel(), truth)


def _rendered(count: int) -> None:
    rows, false, found_nearby, false_nearby = [], 0, 0, 0
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        image, truth, view = random_scene(seed)
        spots = find_markers(image)
        hits = [spot for spot in spots if math.dist(spot.pixel, truth) < _HIT]
        false += len(spots) - len(hits)
        error, sigma = (math.dist(hits[0].pixel, truth), hits[0].sigma) if hits else (math.nan, math.nan)
        rows.append((view.radius, error, sigma, _corner_sub_pix(image, truth, view)))
        near = partial(find_marker_near, pixel=truth + np.array([6, -7]), radius=1.1 * view.radius, reach=16)
        spot = near(image)
        found_nearby += spot is not None and math.dist(spot.pixel, truth) < _HIT
        hidden = random_scene(seed + count, hidden=True)[0]
        false_nearby += near(hidden) is not None
        false += len(find_markers(hidden))
    radius, error, sigma, theirs = np.array(rows).T
    print(f"{count} rendered scenes\n  radius px   found   RMS px   error/σ   cornerSubPix RMS px")
    for low, high in ((6, 10), (10, 20), (20, 40), (40, 80), (6, 80)):
        band = (radius >= low) & (radius < high)
        hit = band & np.isfinite(error)
        figures = [np.sqrt(np.mean(values[hit] ** 2)) for values in (error, error / sigma / 2**0.5, theirs)]
        print(
            f"  {low:2} to {high}   {hit.sum() / band.sum():7.2%}", *(f"{figure:8.3f}" for figure in figures)
        )
    print(f"  whole image: {false} false in these and {count} without a marker ({false / (2 * count):.2%})")
    print(f"  local: {found_nearby / count:.2%} found; {false_nearby} false with the marker hidden")


def hardship_errors(changes: dict[str, float], count: int) -> Array:
    """Return rows of our error, our σ and cornerSubPix's error in px, for markers with these `changes`."""
    rng, rows = np.random.default_rng(_FIRST_SEED), []
    for _ in range(count):
        drawn = {
            "radius": rng.uniform(12, 50),
            "slant": rng.uniform(0, 0.9),
            "limb_direction": rng.uniform(0, 4),
        }
        view = replace(random_view(rng), **drawn | changes)
        scene, truth = np.full((140, 140), 110, np.float32), 70 + rng.random(2)
        paint_marker(scene, truth, view)
        image = photograph(scene, view, rng)
        if spot := find_marker_near(image, truth + 2, view.radius, 10):
            rows.append((math.dist(spot.pixel, truth), spot.sigma, _corner_sub_pix(image, truth, view)))
    return np.array(rows)


def _hardships(count: int) -> None:
    print(f"{count} markers of 12 to 50 px each: found, RMS px, error/σ, cornerSubPix RMS px")
    for name, changes in HARDSHIPS.items():
        error, sigma, theirs = hardship_errors(changes, count).T
        figures = [np.sqrt(np.mean(values**2)) for values in (error, error / sigma / 2**0.5, theirs)]
        print(f"  {name:32} {len(error) / count:7.1%}", *(f"{figure:8.3f}" for figure in figures))


def _milliseconds(work: Callable[[], object], repeats: int) -> str:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return f"{1000 * min(times):.2f} ({1000 * np.median(times):.2f}) ms"


def _speed(photo: Array | None) -> None:
    print("CPU time at 1616 x 1220 on one core: least (median); other load inflates the median")
    centre = np.array([900.3, 500.6])
    cases = [] if photo is None else [("the photograph", photo, JUSTIN_CENTRE, 25.0)]
    for radius in (8.0, 25.0, 80.0):
        rng, view = np.random.default_rng(1), View(radius=radius, slant=0.6)
        scene = clutter(rng, 1616, 1220)
        paint_marker(scene, centre, view)
        cases.append((f"clutter, radius {radius:.0f} px", photograph(scene, view, rng), centre, radius))
    for name, image, pixel, radius in cases:
        local = _milliseconds(partial(find_marker_near, image, pixel + 5, radius, 8 + radius / 2), 1000)
        whole = _milliseconds(partial(find_markers, image), 20)
        print(f"  {name:22} local {local}, whole image {whole}")


def _photographs(data: Path, photo: Array) -> None:
    print("Justin's wrist: the best candidate's distance from the published centre")
    for name, image, centre in variants(photo, JUSTIN_CENTRE):
        spots = find_markers(image)
        best = (
            f"{math.dist(spots[0].pixel, centre):.2f} px, quality {spots[0].quality:.2f}" if spots else "none"
        )
        print(f"  {name:18} {best}; {len(spots)} accepted")
    others = [path for path in sorted(data.rglob("*.jpg")) if path.name != "l-9JA.jpg"]
    accepted = [path.name for path in others for _ in find_markers(read_image(path))]
    print(f"{len(others)} photographs without a marker: {len(accepted)} accepted", *accepted)


def main() -> None:
    """Print the figures of docs/reference/detection.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=5000)
    count = parser.parse_args().scenes
    cv2.setNumThreads(1)
    data = DATA / "data"
    path = data / "justin-mtkm/images/l-9JA.jpg"
    photo = read_image(path) if path.exists() else None
    _speed(photo)
    if photo is None:
        print(f"Photographs skipped: there is no {path}. Set AUTOCALIB_DATA.")
    else:
        _photographs(data, photo)
    _rendered(count)
    _hardships(count // 10)


if __name__ == "__main__":
    main()
