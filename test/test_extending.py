"""A lens and a kind of measurement are added from outside their packages, by one registry line each."""

from pathlib import Path

import numpy as np
import pytest
from core_rigs import AWKWARD, AWKWARD_URDF

import autocalib
from autocalib.config import parse_config
from autocalib.geometry import apply, transform_from_vector
from autocalib.lenses import LENS_MODELS, PerspectiveModel
from autocalib.measurements.measurement import Evaluation, MeasurementKind, Observation, Quantity
from autocalib.measurements.registry import KINDS
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Recording, Series, Stream, TableKind
from autocalib.robot.kinematics import relative_pose

RANGE = Quantity(name="range", unit="m", size=1, typical_noise=1e-3, tolerance=0.01)


class Bent(PerspectiveModel):
    """Bends rows into parabolas."""

    coefficients = ("bend",)
    distortion_model = "bent"

    def distort_plane(self, plane, coefficients):
        x, y = plane.T
        by_plane = np.tile(np.eye(2), (len(x), 1, 1))
        by_plane[:, 1, 0] = 2 * coefficients[0] * x
        by_bend = np.stack([0 * x, x * x], axis=1)[:, :, None]
        return np.stack([x, y + coefficients[0] * x * x], axis=1), by_plane, by_bend


class Ranges(Observation):
    """A draw wire from a tracker to a target."""

    quantities = (RANGE,)

    @classmethod
    def build(cls, stream, chain, series):
        return cls(stream, chain, series.t, series.values, np.zeros(0, int))

    def evaluate(self, values, *, derive=False):
        posed = self.pose(values, derive=derive)
        points = posed.points(self.instant_of, np.zeros(3))
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        if not derive:
            return Evaluation(lengths - self.measured)
        by_twist = posed.derive_points(self.instant_of, np.zeros(3), (points / lengths)[:, None])
        return Evaluation(lengths - self.measured, self.ordered(by_twist))


def test_a_toy_lens(monkeypatch, tmp_path):
    monkeypatch.setitem(LENS_MODELS, "bent", Bent())
    rng = np.random.default_rng(0)
    board = np.array([(x, y, 0) for x in np.linspace(-0.2, 0.2, 6) for y in np.linspace(-0.15, 0.15, 5)])
    T_camera_board = transform_from_vector(rng.normal([0, 0, 0.8, 0, 0, 0], [0.1] * 3 + [0.3] * 3, (12, 6)))
    X, Y, Z = apply(T_camera_board[:, None], board).reshape(-1, 3).T
    pixels = 500 * np.column_stack([X / Z, Y / Z + 0.1 * (X / Z) ** 2]) + [400, 300]
    rows = np.hstack([pixels + rng.normal(0, 0.1, pixels.shape), np.tile(board, (12, 1))])
    streams = {Stream("pixels", "eye", "plate"): Series(np.repeat(np.arange(12.0), len(board)), rows)}
    eye = {"frame": "base", "model": "bent", "size": [800, 600], "estimate": ["fx", "fy", "cx", "cy", "bend"]}
    config = {"version": 1, "cameras": {"eye": eye}, "targets": {"plate": {"type": "board", "frame": "free"}}}
    result = autocalib.solve(
        parse_config(config), Recording(Path("toy"), tuple("abcdefghijkl"), streams=streams)
    )
    stored = autocalib.load_result(result.save(tmp_path))
    assert stored.parameters["eye.bend"].value == pytest.approx(0.1, abs=0.005)
    assert stored.parameters["eye.fx"].value == pytest.approx(500, abs=3)


def test_a_toy_measurement_kind_from_its_own_table(monkeypatch, tmp_path):
    table = TableKind(sensor_column="tracker", columns=("range",))
    kind = MeasurementKind(table=table, section="trackers", models=(Ranges,), quantities=(RANGE,))
    monkeypatch.setitem(KINDS, "ranges", kind)
    rng, t = np.random.default_rng(0), np.arange(40.0)
    readings = {joint: rng.uniform(-1, 1, 40) for joint in ("shoulder", "elbow", "slide", "twist")}
    true = readings | {"elbow": readings["elbow"] + 0.02}
    lengths = np.linalg.norm(relative_pose(AWKWARD, true, "base", "hand")[:, :3, 3], axis=1, keepdims=True)
    recording = Recording(
        source=tmp_path,
        samples=tuple(map(str, range(40))),
        positions={joint: Series(t, q) for joint, q in readings.items()},
        streams={Stream("ranges", "wire", "hook"): Series(t, lengths + rng.normal(0, 1e-4, (40, 1)))},
    )
    write_tables(recording, tmp_path / "recording")
    (tmp_path / "robot.urdf").write_text(AWKWARD_URDF)
    config = {
        "version": 1,
        "robot": "robot.urdf",
        "trackers": {"wire": {"frame": "base"}},
        "targets": {"hook": {"type": "marker", "frame": "hand"}},
        "joints": {"elbow": {"estimate": "offset"}},
    }
    result = autocalib.solve(parse_config(config, tmp_path / "config.yaml"), tmp_path / "recording")
    assert result.parameters["elbow.offset"].value == pytest.approx(0.02, abs=3e-4)
    assert result.errors["held_out"]["range_rms"] < 2e-4
    assert "mm" in (result.save(tmp_path / "out") / "report.html").read_text()
