"""Searching many recorded images, on all cores and in bounded memory."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.detection.boards.board import Board
from autocalib.detection.boards.checkerboard import explain_checkerboard
from autocalib.detection.detector import Detector
from autocalib.detection.prediction import Predictor
from autocalib.detection.revisiting import Revisit, RoughLens
from autocalib.detection.sampling import Floats
from autocalib.detection.search import Search
from autocalib.detection.view import View
from autocalib.errors import InputError
from autocalib.geometry import transform_from_xyz_xyzw
from autocalib.recording.camera_info import readout_of
from autocalib.recording.model import Recording, Series
from autocalib.recording.shots import Images, Seen, Shot
from autocalib.robot.model import Robot

Progress = Callable[[str, float], None]
_Job = TypeVar("_Job")
_Done = TypeVar("_Done")

_EXPLAINED = 4  # images that are looked into when a target is never found
_MOST_WORKERS = 16


def detect_all(
    config: Config,
    robot: Robot,
    recording: Recording,
    images: Images,
    rough_lens: RoughLens,
    progress: Progress | None = None,
) -> tuple[list[Seen], list[str]]:
    """Return what the images showed, and notes for the user; `recording` gives the predictions."""
    detector = Detector(config.targets, _originless(config))
    if not detector.targets:
        cure = "Give a target the type marker, sphere, checkerboard, charuco, aprilgrid, circles or a tag's."
        raise InputError(config.path, "the recording has images, but no target can be detected in them", cure)
    predictor = Predictor(config, robot, recording.camera_info, recording.static_transforms)

    def opened(shot: Shot) -> Search | InputError:
        lens = predictor.lenses[shot.camera]
        try:
            image = shot.load()
            size, camera = (image.shape[1], image.shape[0]), config.cameras[shot.camera]
            readout = readout_of(shot.info, size, lens.size, shot.source, camera)
        except InputError as error:
            return error.with_traceback(None)
        return Search(image, View(lens, readout))

    def prepare(shot: Shot) -> Search | InputError:
        if isinstance(search := opened(shot), Search):
            detector.prepare(shot.camera, search)
        return search

    seen: list[Seen] = []
    failures: dict[tuple[str, str], InputError] = {}
    skipped: Counter[tuple[str, str]] = Counter()
    examples: list[Search] = []
    firsts: dict[str, Search] = {}
    places: dict[int, int] = {}  # of each readable shot among those seen
    orientations: dict[float, dict[str, Floats]] = {}
    total = images.total
    for count, (shot, search) in enumerate(_in_parallel(prepare, images.shots())):
        if progress:
            progress("Searching the images", min(count / max(total, 1), 1.0))
        if isinstance(search, InputError):
            failures.setdefault((shot.camera, search.cure), search)
            skipped[shot.camera, search.cure] += 1
            continue
        expectations = predictor.expect(shot.camera, *_state_at(recording, shot.t))
        detections = detector.detect(shot.camera, search, expectations, is_video=recording.samples is None)
        places[count], orientations[shot.t] = len(seen), dict(detector.orientations)
        seen.append(Seen(shot.camera, shot.t, shot.stamps, detections))
        firsts.setdefault(shot.camera, search)
        if len(examples) < _EXPLAINED and count >= len(examples) * total / _EXPLAINED:
            examples.append(search)
    if failures and not seen:
        raise next(iter(failures.values()))

    revisit = Revisit(detector.lone_boards, seen, firsts, rough_lens)

    def look_again(numbered: tuple[int, Shot]) -> dict[str, Board]:
        search = opened(numbered[1])
        return revisit.boards(numbered[1].camera, search) if isinstance(search, Search) else {}

    shots = enumerate(images.shots() if revisit.places else ())
    again = ((places[count], shot) for count, shot in shots if places.get(count) in revisit.places)
    for count, ((place, shot), boards) in enumerate(_in_parallel(look_again, again)):
        if progress:
            progress("Looking again where nothing was found", count / len(revisit.places))
        # A symmetric board is turned as the other cameras had it then.
        detector.orientations = orientations[shot.t]
        view, expectations = (
            revisit.views[shot.camera],
            predictor.expect(shot.camera, *_state_at(recording, shot.t)),
        )
        seen[place].detections.extend(detector.named(*found, view, expectations) for found in boards.items())
    notes = [
        f"{error} Skipped: {skipped[kind]} of the images of '{kind[0]}'." for kind, error in failures.items()
    ]
    return seen, notes + _tally(config, detector, seen, examples)


def _originless(config: Config) -> list[str]:
    """Return the free boards that one camera alone sees, and to which nothing else refers."""
    if len(config.sensors) > 1 or config.base:
        return []
    carriers = {item.frame for item in config.mounted.values()}
    return [name for name, target in config.targets.items() if target.frame == FREE and name not in carriers]


def _in_parallel(prepare: Callable[[_Job], _Done], shots: Iterable[_Job]) -> Iterator[tuple[_Job, _Done]]:
    """Yield in order, reading only a few shots ahead. Threads will do: OpenCV lets go of the interpreter."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(cores, _MOST_WORKERS)
    ahead: deque[tuple[_Job, Future[_Done]]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for shot in shots:
            ahead.append((shot, pool.submit(prepare, shot)))
            if len(ahead) > 2 * workers:
                oldest, job = ahead.popleft()
                yield oldest, job.result()
        for shot, job in ahead:
            yield shot, job.result()


def _state_at(recording: Recording, t: float) -> tuple[dict[str, float], dict[str, tuple[str, Floats]]]:
    """Return the joints' readings, and the trackers' poses of bodies, that are nearest to `t`."""

    def nearest(series: Series) -> Floats | None:
        after = min(int(np.searchsorted(series.t, t)), len(series) - 1)
        row = after - 1 if after and t - series.t[after - 1] < series.t[after] - t else after
        return (
            None if recording.samples is not None and series.t[row] != t else np.asarray(series.values[row])
        )

    readings = {
        joint: float(q) for joint, series in recording.positions.items() if (q := nearest(series)) is not None
    }
    tracked = {
        stream.target: (stream.sensor, transform_from_xyz_xyzw(pose))
        for stream, series in recording.streams.items()
        if stream.kind == "poses" and len(series) and (pose := nearest(series)) is not None
    }
    return readings, tracked


def _tally(config: Config, detector: Detector, seen: list[Seen], examples: list[Search]) -> list[str]:
    """Say how often each target was found, and why one never was. Finding nothing at all is an error."""
    images = Counter(image.camera for image in seen)
    hits = Counter((image.camera, found.target) for image in seen for found in image.detections)
    notes = [
        f"{camera} saw {target} in {count} of {images[camera]} images."
        for (camera, target), count in sorted(hits.items())
    ]
    for name, target in detector.targets.items():
        qualities = [found.quality for image in seen for found in image.detections if found.target == name]
        if qualities and target.corners and max(qualities) < 0.95:
            # Where a smaller board runs out of the image, it passes for a part of the stated one.
            for cause in filter(None, (explain_checkerboard(search.image, target) for search in examples)):
                raise InputError(
                    config.path, f"targets.{name} was never seen whole", cause[:1].upper() + cause[1:]
                )
        if qualities:
            continue
        if name in detector.unnamed:
            cause = "Its like was seen, but without joint readings nothing says which is which: record them."
        else:
            cause = next(filter(None, (search.explain(target) for search in examples)), "")
        cause = cause[:1].upper() + cause[1:] or "Look at one with 'autocalib detect IMAGE --draw OUT.png'."
        error = InputError(config.path, f"targets.{name} was found in none of {len(seen)} images", cause)
        if not hits:
            raise error
        notes.append(f"{error.problem}. {error.cure}")
    return notes
