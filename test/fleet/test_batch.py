"""`autocalib batch`, on a small simulated fleet."""

import csv
import os
import shutil
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from fleet.fleet_work import die_on_bad
from lxml import html

from autocalib import load_result
from autocalib.cli.main import main
from autocalib.config import load_config, parse_config
from autocalib.errors import InputError
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.fleet import batch
from autocalib.fleet.jobs import Job, solve_job
from autocalib.fleet.workers import run_locally
from benchmarks.fleet import flagged, make_fleet

pytestmark = pytest.mark.slow

ODD_NAME = "=1+1 <b>é#?"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A fleet's folder, solved into out/, and its bad robots. Two of them have no readable recording."""
    folder = tmp_path_factory.mktemp("fleet")
    recordings = folder / "recordings"
    bad = {*make_fleet(folder, 10), "empty", "cut.mcap"}
    (recordings / "robot_000").rename(recordings / ODD_NAME)
    (recordings / "empty").mkdir()
    (recordings / "cut.mcap").write_bytes(b"\x89MCAP0\r\n")
    (recordings / "notes.txt").write_text("not a robot")
    assert command(folder, "out") == 1
    return folder, bad


@pytest.fixture
def pair(solved, tmp_path):
    """A copy with two good robots, and their results."""
    for name in ("config.yaml", "robot.urdf"):
        shutil.copy2(solved[0] / name, tmp_path)
    for part in ("recordings", "out/robots"):
        for robot in ("robot_002", "robot_003"):
            shutil.copytree(solved[0] / part / robot, tmp_path / part / robot)
    return tmp_path


def command(folder, out, *options):
    return main(
        ["batch", str(folder / "config.yaml"), str(folder / "recordings"), "-o", str(folder / out), *options]
    )


def rows_of(out):
    with (out / "fleet.csv").open(encoding="utf-8") as table:
        return {row["robot"]: row for row in csv.DictReader(table)}


def test_exactly_the_bad_robots_stand_out(solved):
    folder, bad = solved
    reasons, rows = flagged(folder / "out"), rows_of(folder / "out")
    assert reasons.keys() == bad
    assert "over its limit" in reasons["robot_001"]
    assert "left.ry" in reasons["robot_005"]
    assert "the recording is empty" in reasons["empty"]
    assert [rows[name]["verdict"] for name in ("robot_001", "robot_005", "cut.mcap")] == [
        "fail",
        "pass",
        "error",
    ]
    assert len(rows) == 12
    row = rows[f"'{ODD_NAME}"]
    result = load_result(folder / "out" / row["result"])
    assert float(row["left.f"]) == result.parameters["left.f"].value
    assert float(row["left.f.sigma"]) == result.parameters["left.f"].sigma
    assert float(row["pixel_rms"]) == result.errors["held_out"]["pixel_rms"]


def test_the_page_names_them_and_links_each_report(solved):
    folder, bad = solved
    page = html.fromstring((folder / "out/fleet.html").read_bytes())
    assert {cell.text_content() for cell in page.xpath("//section[1]//td[1]")} == bad
    links = {link.text: folder / "out" / unquote(link.get("href")) for link in page.xpath("//a")}
    assert len(links) == 10
    assert all(path.is_file() and path.parent.name == name for name, path in links.items())


def test_a_rerun_solves_only_what_has_changed(pair, monkeypatch):
    def rerun(*options):
        done = []

        def run_here(jobs, cores):
            done.extend(job.name for job in jobs)
            yield from ((job, solve_job(job)) for job in jobs)

        monkeypatch.setattr(batch, "run_locally", run_here)
        return command(pair, "out", *options), done

    assert rerun() == (0, [])
    pixels = pair / "recordings/robot_003/pixels.csv"
    pixels.write_text("".join(pixels.read_text().splitlines(keepends=True)[:-1]))
    assert rerun("--no-report") == (0, ["robot_003"])
    assert not (pair / "out/robots/robot_003/report.html").exists()
    (pair / "out/robots/robot_002/batch.json").write_text('{"version": 1, "verd')
    assert rerun() == (0, ["robot_002", "robot_003"])
    shutil.rmtree(pair / "recordings/robot_003")
    (pair / "robot.urdf").write_text((pair / "robot.urdf").read_text() + "<!-- new -->")
    assert rerun() == (0, ["robot_002"])
    write_yaml(pair / "config.yaml", read_yaml(pair / "config.yaml") | {"limits": {"pixel_rms": 0.01}})
    assert rerun() == (1, ["robot_002"])
    assert rerun() == (1, [])
    (row,) = rows_of(pair / "out").values()
    assert load_result(pair / "out" / row["result"]).verdict == row["verdict"] == "fail"


def test_a_process_that_dies_fails_only_its_robot():
    jobs = [Job(parse_config({"version": 1}), "", Path(name), Path(name)) for name in ("a", "bad", "b", "c")]
    outcomes = {job.name: outcome for job, outcome in run_locally(jobs, 1, die_on_bad)}
    assert [outcomes[job.name].verdict for job in jobs] == ["pass", "error", "pass", "pass"]
    assert outcomes["a"].reasons != outcomes["b"].reasons == outcomes["c"].reasons
    assert len({outcome.reasons for _, outcome in run_locally(jobs[2:], 2, die_on_bad)}) == 2


def test_all_cores_work_unless_told_otherwise(pair, monkeypatch):
    asked = []
    monkeypatch.setattr(batch, "run_locally", lambda jobs, cores: asked.append(cores) or 1 / 0)
    for options in ([], ["--jobs", "7"]):
        with pytest.raises(ZeroDivisionError):
            command(pair, "fresh", *options)
    assert asked == [len(os.sched_getaffinity(0)), 7]


def test_a_dask_cluster_gives_the_same_table(pair, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (pair / "recordings/empty").mkdir()
    assert command(pair, "out") == 1
    monkeypatch.delattr(batch, "run_locally")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert command(pair, "cluster", "--scheduler", cluster.scheduler_address) == 1
    assert rows_of(pair / "cluster") == rows_of(pair / "out")
    assert (pair / "cluster/robots/robot_002/report.html").is_file()


def test_bad_arguments_name_their_cure(pair, monkeypatch):
    config, recordings = load_config(pair / "config.yaml"), pair / "recordings"
    for folder, out, words in (
        (pair / "absent", pair / "new", "is not a folder"),
        (recordings / "robot_002", pair / "new", "holds no recordings"),
        (recordings, recordings, "would mix"),
    ):
        with pytest.raises(InputError, match=words):
            batch.run_batch(config, folder, out)
    assert not (pair / "new").exists()
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="needs Dask"):
        batch.run_batch(config, recordings, pair / "new", scheduler="tcp://127.0.0.1:1")
    shutil.move(pair / "out", recordings)
    assert [path.name for path in batch.find_recordings(recordings, recordings / "out")] == [
        "robot_002",
        "robot_003",
    ]
