"""What every check in the registry must do, and the verdict as a function of findings."""

import re
from functools import cache
from pathlib import Path

import pytest
import yaml
from core_rigs import humanoid_robot, static_config, static_humanoid, with_values

import autocalib
from autocalib import Finding
from autocalib.diagnosis.evidence import Evidence
from autocalib.diagnosis.registry import CHECKS
from autocalib.diagnosis.verdict import notes_of, reasons_of, verdict_of
from autocalib.estimation.assessment import assess
from autocalib.estimation.solver import solve_problem
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/reference/findings.md").read_text()


def reversed_joint():
    return with_values(static_humanoid()[0], "positions", "head_pan", lambda _, q: -q)


@cache
def evidence(is_sound):
    recording = static_humanoid()[0] if is_sound else reversed_joint()
    solution = solve_problem(build_problem(build_rig(static_config(), humanoid_robot()), recording))
    return Evidence(recording=recording, solution=solution, assessment=assess(solution, lambda _: None))


@pytest.mark.parametrize("name", CHECKS)
def test_a_check_spares_a_sound_robot_and_gives_whole_findings_on_a_broken_one(name):
    assert verdict_of(list(CHECKS[name](evidence(True)))) == "pass"
    for finding in CHECKS[name](evidence(False)):
        assert f"`{finding.code}`" in MANUAL
        assert finding.problem.endswith(".")
        assert all(isinstance(subject, str) for subject in finding.subjects)


def test_every_code_is_in_the_manual():
    source = "".join(path.read_text() for path in (ROOT / "autocalib").rglob("*.py"))
    codes = set(re.findall(r'\bcode="(\w+)"', source))
    assert len(codes) > 20
    assert sorted(code for code in codes if f"`{code}`" not in MANUAL) == []


def test_the_verdict_goes_by_severity_and_not_by_words():
    note, warn, fail = (
        Finding(code="a", severity=severity, problem="It never moved.", cure="Move it.")
        for severity in ("note", "warn", "fail")
    )
    assert [verdict_of(found) for found in ([], [note], [note, warn], [warn, fail])] == [
        "pass",
        "pass",
        "warn",
        "fail",
    ]
    assert reasons_of([warn, note]) == notes_of([warn, note]) == ("It never moved. Move it.",)


def test_findings_are_stored_and_read_back(tmp_path):
    result = autocalib.solve(static_config(), reversed_joint())
    first = yaml.safe_load((result.save(tmp_path, report=False) / "calibration.yaml").read_text())[
        "findings"
    ][0]
    assert (first["code"], first["severity"], first["subjects"]) == ("joint_reversed", "fail", ["head_pan"])
    assert autocalib.load_result(tmp_path).findings == result.findings
