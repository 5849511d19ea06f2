"""What a simulated run stored in version 1 of each format still opens whole, and means the same."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import autocalib
from autocalib.cli.main import main
from autocalib.live.store import Store, read_journal
from autocalib.planning.postures.visits import read_postures
from autocalib.robot.description import load_robot

V1 = Path(__file__).with_name("v1")
(RESULT,), (RECORDING,) = (list((V1 / kind).iterdir()) for kind in ("results", "recordings"))
STORED = yaml.safe_load((RESULT / "calibration.yaml").read_text(encoding="utf-8"))


def assert_is_the_calibrated_robot(path):
    found, expected = load_robot(path), load_robot(RESULT / "calibrated.urdf")
    assert found.joints.keys() == expected.joints.keys()
    for name, joint in expected.joints.items():
        np.testing.assert_allclose(found.joints[name].T_parent_joint, joint.T_parent_joint, atol=1e-9)


def test_the_result(tmp_path):
    result = autocalib.load_result(RESULT)
    assert result.verdict == STORED["verdict"]
    for name, entry in STORED["parameters"].items():
        assert {key: getattr(result.parameters[name], key) for key in ("value", "sigma", "status")} == {
            key: entry[key] for key in ("value", "sigma", "status")
        }
    assert_is_the_calibrated_robot(result.save(tmp_path, report=False) / "calibrated.urdf")


def test_the_recording_with_its_config():
    solved = autocalib.solve(RESULT / "inputs/config.yaml", RECORDING)
    for name, entry in STORED["parameters"].items():
        if entry["status"] == "estimated":
            found = solved.parameters[name]
            assert found.value == pytest.approx(entry["value"], abs=3 * max(entry["sigma"], found.sigma)), (
                name
            )
    scores = autocalib.evaluate(RESULT, RECORDING)
    assert scores["pixel_rms"] == pytest.approx(STORED["errors"]["fitted"]["pixel_rms"], rel=0.05)


def test_the_history_and_what_resuming_needs():
    store, journal = Store(V1), read_journal(RECORDING)
    assert [past.id for past in store.history()] == [store.read_state().current] == [RESULT.name]
    assert journal.complete
    assert len(read_postures(RECORDING / "postures.yaml")) == journal.postures_done == 3


def test_the_corrections(tmp_path):
    nominal, out = RESULT / "inputs/robot.urdf", tmp_path / "out.urdf"
    assert (
        main(["export", "urdf", str(V1 / "corrections.yaml"), "--robot", str(nominal), "-o", str(out)]) == 0
    )
    assert_is_the_calibrated_robot(out)
