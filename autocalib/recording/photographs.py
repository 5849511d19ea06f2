"""A folder of photographs: which camera took each one, and at which sample or time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.recording.images import IMAGE_SUFFIXES
from autocalib.recording.model import Recording
from autocalib.recording.videos import VIDEO_SUFFIXES

Labelled = dict[str, Path]
"""One camera's files by their labels, in natural order."""

_WILDCARD = re.compile(r"\*+/?|\?|\[[^]]*]")


def find_photographs(folder: Path, config: Config, camera: str) -> Labelled:
    """Return a camera's files. A label is what is left of a name without the camera's part and the suffix.

    They are those of its `images` glob; else those in a folder of its name, or whose names start or end with
    it; else, for a lone camera, all.
    """
    pattern = config.cameras[camera].images
    if pattern is not None:
        return _by_glob(folder, config, camera, pattern)
    files = images_among(folder.rglob("*"), folder)
    in_own_folder = [file for file in files if camera in file.relative_to(folder).parts[:-1]]
    if in_own_folder:
        return _labelled((file.stem, file) for file in in_own_folder)
    # cam1's files are not cam10's.
    name = re.escape(camera) + (r"(?!\d)" if camera[-1].isdigit() else "")
    longer = tuple(other.lower() for other in config.cameras if other != camera and camera in other)
    own = re.compile(rf"{name}[-_. ]*(.*)|(.*?)[-_. ]*{name}", re.IGNORECASE)
    matches = [
        (own.fullmatch(f.stem), f) for f in files if not any(other in f.stem.lower() for other in longer)
    ]
    if named := [(match[1] or match[2] or "0", file) for match, file in matches if match]:
        return _labelled(named)
    beside = [file for file in files if file.parent == folder]
    return _labelled((file.stem, file) for file in beside or files) if len(config.cameras) == 1 else {}


def place_samples(
    photographs: Sequence[Labelled], samples: Sequence[str]
) -> tuple[list[dict[float, Path]], list[str]]:
    """Return each camera's files by index into the samples, and the samples with any new labels added."""
    labels = list(samples)
    index = {_comparable(label): place for place, label in enumerate(labels)}
    index |= {label: place for place, label in enumerate(labels)}
    placed: list[dict[float, Path]] = [{} for _ in photographs]
    entries = [
        (label, file, own)
        for files, own in zip(photographs, placed, strict=True)
        for label, file in files.items()
    ]
    for label, file, own in sorted(entries, key=lambda entry: _natural(entry[0])):
        spellings = (label, file.stem, file.name, _comparable(label), _comparable(re.sub(r"^\D+", "", label)))
        place = next((index[spelling] for spelling in spellings if spelling in index), None)
        if place is None or place in own:
            place = index[label] = index[_comparable(label)] = len(labels)
            labels.append(label)
        own[place] = file
    return placed, labels


def place_in_time(photographs: Labelled, recording: Recording) -> dict[float, Path]:
    """Return files that are named by their stamps, in s, ms, µs or ns, by their time in s."""
    for label, file in photographs.items():
        if not re.fullmatch(r"\d+(\.\d+)?", label):
            cure = "Name each image by its stamp, or use 'sample' in the tables for a robot at rest."
            raise InputError(file, "its name is not a time, and the tables have the column 't'", cure)
    stamps = np.array([float(label) for label in photographs])
    known = np.concatenate(
        [series.t for series in (*recording.positions.values(), *recording.streams.values())]
    )
    unit = min((1, 1e3, 1e6, 1e9), key=lambda unit: abs(float(np.median(stamps) / unit - np.median(known))))
    return dict(zip((stamps / unit).tolist(), photographs.values(), strict=True))


def _by_glob(folder: Path, config: Config, camera: str, pattern: str) -> Labelled:
    item = f"cameras.{camera}.images"
    if Path(pattern).is_absolute() or not pattern:
        raise InputError(
            config.path, f"{item} is '{pattern}'", "Give a glob within the folder, like 'left*.png'."
        )
    pattern = Path(pattern, "*" if (folder / pattern).is_dir() else "").as_posix()
    files = images_among(folder.glob(pattern), folder)
    if not files and Path(pattern).suffix.lower() not in VIDEO_SUFFIXES:
        raise InputError(folder, f"no image matches '{pattern}', which {item} names", "Correct the glob.")
    fixed = _WILDCARD.split(pattern)
    labels = []
    for file in files:
        label = file.relative_to(folder).as_posix().removeprefix(fixed[0])
        label = label.removesuffix(file.suffix).removesuffix(fixed[-1].rpartition(".")[0] or fixed[-1])
        labels.append(label.strip("-_. /") or "0")
    return _labelled(zip(labels, files, strict=True))


def images_among(paths: Iterable[Path], folder: Path) -> list[Path]:
    """Return the image files among some paths in a folder, but none that is hidden."""
    images = (path for path in paths if path.suffix.lower() in IMAGE_SUFFIXES and path.is_file())
    return [
        path
        for path in images
        if not any(re.match(r"\.[^.]", part) for part in path.relative_to(folder).parts)
    ]


def _labelled(pairs: Iterable[tuple[str, Path]]) -> Labelled:
    files: Labelled = {}
    for label, file in sorted(pairs, key=lambda pair: (_natural(pair[0]), pair[1])):
        if files.setdefault(label, file) != file:
            cure = "Remove one, or choose the camera's files with 'images'."
            raise InputError(file, f"has the same label, '{label}', as {files[label]}", cure)
    return files


def _natural(label: str) -> str:
    return re.sub(r"(?<![\d.])\d+", lambda digits: digits[0].zfill(24), label)


def _comparable(label: str) -> str:
    """Spreadsheets drop leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.lower())
