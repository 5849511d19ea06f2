"""The demo's catches, after a calibration from a simulated recording."""

from argparse import Namespace

import pytest

import autocalib
from autocalib.cli.catch_demo import check_arguments, run_catch_demo
from autocalib.files.yaml_io import read_yaml
from autocalib.share import share_path
from autocalib.simulation.recordings import Options, simulate_recording
from autocalib.simulation.truth import write_truth


@pytest.mark.slow
def test_calibration_lets_the_robot_catch(tmp_path, capsys):
    config = autocalib.load_config(share_path("config", "humanoid_quick.yaml"))
    recording, truth = simulate_recording(config, seed=0, options=Options(postures=12, views=3))
    autocalib.solve(config, recording).save(tmp_path, report=False)
    write_truth(tmp_path / "truth.yaml", truth)
    assert run_catch_demo(tmp_path, seed=0, throws=3) == 0
    misses = read_yaml(tmp_path / "catch.yaml")["median_miss"]
    assert misses["after"] < min(0.015, misses["before"] / 3)
    assert f"{1000 * misses['after']:.1f} mm after" in capsys.readouterr().out


def test_only_the_humanoid_catches():
    with pytest.raises(autocalib.InputError, match="cannot catch"):
        check_arguments(Namespace(robot="gimbal", ui=False))
