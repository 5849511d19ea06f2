import pytest
from planning_rigs import HUMANOID, TAUGHT, humanoid_content

from autocalib.cli.main import main
from autocalib.files.yaml_io import write_yaml
from autocalib.planning import read_postures


@pytest.fixture
def config(tmp_path):
    content = humanoid_content(postures=TAUGHT, max_postures=4, candidates=12)
    write_yaml(tmp_path / "config.yaml", content | {"robot": str(HUMANOID.parent / content["robot"])})
    return tmp_path / "config.yaml"


def test_plan_checks_taught_postures_or_plans_new_ones(config, capsys):
    output = config.with_name("plan.yaml")
    for flags, count in (([], 2), (["--new"], 4)):
        assert main(["plan", str(config), "-o", str(output), *flags]) == 0
        printed = capsys.readouterr().out
        assert len(read_postures(output)) == count
        assert f"Postures   {count} " in printed
        assert "s (sweeps" in printed
        assert "mm RMS at the end effector" in printed


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("left_arm_2=-0.5", "where the robot stands"),
        ("head_pn=1", "'head_pan'"),
        ("head_pan=nan", "no position"),
    ],
)
def test_a_bad_start_is_refused(config, capsys, entry, message):
    assert main(["plan", str(config), "--start", entry]) == 2
    assert message in capsys.readouterr().err


def test_another_kind_of_file_is_not_overwritten(config):
    before = config.read_text()
    assert main(["plan", str(config), "-o", str(config)]) == 2
    assert config.read_text() == before
