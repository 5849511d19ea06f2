"""The images of a recording that is a folder, placed among its tables' samples or times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.images import read_image
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.photographs import find_photographs, place_in_time, place_samples
from autocalib.recording.shots import Seen, Shot, first_readable, pixel_streams


class FolderImages:
    """The photographs of some cameras."""

    def __init__(self, shots: list[Shot]) -> None:
        self.cameras: Sequence[str] = list(dict.fromkeys(shot.camera for shot in shots))
        self.total = len(shots)
        self._shots = sorted(shots, key=lambda shot: shot.t)

    def shots(self) -> Iterator[Shot]:
        return iter(self._shots)

    def size_of(self, camera: str) -> tuple[int, int] | None:
        places = [place for place, shot in enumerate(self._shots) if shot.camera == camera]
        kept: list[Shot] = []
        size = first_readable((self._shots[place] for place in places), kept)
        for place, shot in zip(places, kept, strict=False):
            self._shots[place] = shot
        return size

    def streams(self, seen: Sequence[Seen]) -> tuple[dict[Stream, Series], list[str]]:
        return pixel_streams((image.camera, image.t, image.detections) for image in seen), []


def with_photographs(
    recording: Recording, config: Config, cameras: Sequence[str]
) -> tuple[Recording, FolderImages]:
    """Find some cameras' photographs beside a recording's tables; their names may add samples to it."""
    folder = recording.source
    found = {camera: find_photographs(folder, config, camera) for camera in cameras}
    photographs = {camera: files for camera, files in found.items() if files}
    if not photographs:
        return recording, FolderImages([])
    notes = [
        f"No photograph is named after the camera '{name}'." for name in found if name not in photographs
    ]
    if recording.samples is None:
        placed = [place_in_time(files, recording) for files in photographs.values()]
    else:
        placed, samples = place_samples(list(photographs.values()), recording.samples)
        if recording.samples and any(t.is_detectable and t.frame != "free" for t in config.targets.values()):
            placed = _with_rows(placed, recording.samples, folder, notes)
        else:
            recording = replace(recording, samples=tuple(samples))
    shots = [
        Shot(camera, t, partial(read_image, file), str(file))
        for camera, files in zip(photographs, placed, strict=True)
        for t, file in files.items()
    ]
    return replace(recording, notes=(*recording.notes, *notes)), FolderImages(shots)


def _with_rows(
    placed: Sequence[dict[float, Path]], samples: Sequence[str], folder: Path, notes: list[str]
) -> list[dict[float, Path]]:
    """Keep the photographs that the tables have a sample for."""
    kept = [{t: file for t, file in files.items() if t < len(samples)} for files in placed]
    others = [file.name for files in placed for t, file in files.items() if t >= len(samples)]
    if not any(kept):
        problem = (
            f"no photograph ({others[0]}, ...) is named after a sample of the tables ('{samples[0]}', ...)"
        )
        raise InputError(folder, problem, "Label each row as its photograph is named.")
    if others:
        notes.append(
            f"{len(others)} photographs have no row in the tables, and were skipped: {', '.join(others[:5])}."
        )
    return kept
