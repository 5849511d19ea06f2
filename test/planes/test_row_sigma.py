"""Rows that carry their own σ, and the table of distances."""

from dataclasses import replace

import numpy as np
import pytest

import autocalib
from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.measurements.registry import table_kinds
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Series, Stream
from autocalib.recording.tables.reader import read_tables
from benchmarks.plane_scenes import ball_bar, hand_sensor


def tracked_point():
    """A touch of one point is a tracker that always sees it at its origin."""
    scene = ball_bar(2, length=0.0)
    ((_, series),) = scene.recording.streams.items()
    streams = {Stream("points", "sensor", "socket"): Series(series.t, np.zeros((len(series), 3)))}
    return replace(scene, recording=replace(scene.recording, streams=streams))


def with_uneven_noise(scene, *, stated, factor=1.0):
    rng, streams = np.random.default_rng(0), {}
    for stream, series in scene.recording.streams.items():
        sigma = np.where(np.arange(len(series)) % 3, 5e-3, 1e-4)[:, None]
        values = series.values + sigma * rng.normal(size=series.values.shape)
        streams[stream] = Series(series.t, np.hstack([values, factor * sigma]) if stated else values)
    return replace(scene, recording=replace(scene.recording, streams=streams))


@pytest.mark.parametrize(
    "make",
    [
        tracked_point,
        lambda: ball_bar(2, postures=60),
        lambda: hand_sensor(2, postures=12, points=40, noise=0.0),
    ],
    ids=["points", "distances", "plane"],
)
def test_rows_count_by_their_sigma_but_errors_are_reported_in_metres(make):
    exact = make()
    plain, stated = (with_uneven_noise(exact, stated=stated) for stated in (False, True))
    result = stated.solve()
    assert stated.errors(result)[0] < plain.errors(plain.solve())[0] / 3
    assert np.abs(stated.scores(result)).max() < 4
    weighted, unweighted = (
        max(filter(None, autocalib.evaluate(result, one.recording).values())) for one in (stated, plain)
    )
    assert weighted == pytest.approx(unweighted, rel=1e-2)


def test_a_stated_sigma_is_a_floor_and_no_ceiling():
    exact = tracked_point()
    low, right, high = (
        with_uneven_noise(exact, stated=True, factor=factor).solve().parameters["socket.dx"].sigma
        for factor in (0.1, 1.0, 10.0)
    )
    assert low == pytest.approx(right, rel=0.3)
    assert high > 3 * right


def read(tmp_path, text, name="points"):
    (tmp_path / f"{name}.csv").write_text(text)
    return read_tables(tmp_path, table_kinds())


def test_only_streams_with_sigma_have_its_column(tmp_path):
    text = "sample,tracker,target,Sigma [mm],x,y,z\na,one,dot,2,1,2,3\na,two,dot,,4,5,6\n"
    recording = read(tmp_path, text)
    write_tables(recording, tmp_path / "again")
    for one in (recording, read_tables(tmp_path / "again", table_kinds())):
        assert [series.values.tolist() for series in one.streams.values()] == [
            [[1, 2, 3, 0.002]],
            [[4, 5, 6]],
        ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,z,sigma\na,t,p,1,2,3,0\n", "not positive"),
        ("x,y,z,sigma\na,t,p,1,2,3,0.1\nb,t,p,1,2,3,\n", "empty"),
        ("x [mm],y [mm],z [mm],sigma\na,t,p,1,2,3,2\n", r"sigma \[mm\]"),
    ],
)
def test_a_bad_sigma_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, f"sample,tracker,target,{text}")


@pytest.mark.parametrize(("distance", "words"), [(-0.001, "negative"), (300.0, "millimetres")])
def test_a_bad_distance_is_refused(tmp_path, distance, words):
    scene = ball_bar(0, postures=3)
    ((stream, series),) = scene.recording.streams.items()
    write_tables(
        replace(scene.recording, streams={stream: Series(series.t, np.full((3, 1), distance))}), tmp_path
    )
    (tmp_path / "arm.urdf").write_text(scene.world.robot.urdf)
    with pytest.raises(InputError, match=words):
        autocalib.solve(
            parse_config(scene.content | {"robot": "arm.urdf"}, tmp_path / "config.yaml"), tmp_path
        )
