"""A batch from end to end: find the recordings, solve what is new, compare, and write the table and page."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError
from autocalib.files.text import write_text
from autocalib.fleet.jobs import Job
from autocalib.fleet.overview import PAGE, ROBOTS, TABLE, render_page, write_fleet_table
from autocalib.fleet.standouts import Fleet, compare
from autocalib.fleet.workers import core_count, run_locally, run_on_cluster
from autocalib.recording.bags.files import is_bag
from autocalib.robot.description import robot_for

_LAYOUT = "Give a folder that holds one folder or bag file for each robot."


def run_batch(
    config: Config,
    recordings: Path,
    out: Path,
    *,
    cores: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Callable[[str, float], None] = lambda _what, _share: None,
) -> Fleet:
    """Solve each recording into `out`/robots/<name>, on local `cores` (default: all) or on a Dask cluster."""
    out = out.resolve()
    found = find_recordings(recordings.resolve(), out)
    config, setup = _shared_setup(config, out)
    jobs = [Job(config, setup, path, out / ROBOTS / path.name, report) for path in found]
    outcomes = {job.name: outcome for job in jobs if (outcome := job.earlier_outcome())}
    new = [job for job in jobs if job.name not in outcomes]
    if new:
        running = run_on_cluster(new, scheduler) if scheduler else run_locally(new, cores or core_count())
        with closing(running):
            for job, outcome in running:
                outcomes[job.name] = outcome
                progress(f"Solving {len(jobs)} robots", len(outcomes) / len(jobs))
    fleet = compare({job.name: outcomes[job.name] for job in jobs}, len(jobs) - len(new))
    write_fleet_table(out / TABLE, fleet)
    write_text(out / PAGE, render_page(fleet, report=report))
    return fleet


def find_recordings(folder: Path, out: Path) -> list[Path]:
    """Return a folder's subfolders and bag files. A broken link counts, so that it shows as an error."""
    if not folder.is_dir():
        raise InputError(folder, "is not a folder", _LAYOUT)
    if folder in (out, out / ROBOTS):
        raise InputError(out, "would mix results with the recordings", "Give another output folder.")
    if (folder / "metadata.yaml").is_file():
        raise InputError(folder, "is one bag, not a folder of them", _LAYOUT)
    found = [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith(".") and path.name not in ("__MACOSX", "lost+found")
        if not out.is_relative_to(path) and not (path / TABLE).is_file()
        if not path.is_file() or is_bag(path)
    ]
    if not found:
        raise InputError(folder, "holds no recordings", _LAYOUT)
    return found


def _shared_setup(config: Config, out: Path) -> tuple[Config, str]:
    """Return the config for the workers, and its digest. They get the URDF with its xacro expanded."""
    urdf = robot_for(config).urdf if config.robot else ""
    digest = hashlib.sha256((config.model_dump_json(warnings=False) + urdf).encode()).hexdigest()
    out.mkdir(parents=True, exist_ok=True)
    config = config.located_at(config.path.absolute())
    if urdf:
        expanded = out / ROBOTS / ".robot.urdf"
        write_text(expanded, urdf)
        config = config.model_copy(update={"robot": str(expanded)})
    return config, digest
