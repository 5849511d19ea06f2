import json

import cv2
import numpy as np
import pytest
from target_views import facing, picture, project, target

from autocalib.cli.main import main


@pytest.fixture
def photograph(tmp_path):
    placed = (target("marker"), facing((0.2, 0.1, 0.6))), (target("checkerboard"), facing((-0.1, 0, 0.6)))
    cv2.imwrite(str(tmp_path / "photo.png"), picture(*placed))
    return str(tmp_path / "photo.png")


def test_the_marker_is_printed_and_drawn(photograph, tmp_path, capsys):
    assert (
        main(["detect", photograph, "--target", "marker", "--json", "--draw", str(tmp_path / "out.png")]) == 0
    )
    (found,) = json.loads(capsys.readouterr().out)
    truth = project(facing((0.2, 0.1, 0.6)), np.zeros((1, 2)))[0]
    assert [found["u"], found["v"]] == pytest.approx(truth, abs=0.1)
    assert 0.6 < found["score"] <= 1
    u, v = truth.astype(int)
    around = cv2.imread(str(tmp_path / "out.png"))[v - 14 : v + 14, u - 14 : u + 14].astype(int)
    assert np.sum(around[..., 1] - around[..., 2] > 80) > 40


def test_nothing_found_is_an_empty_list_and_a_hint(photograph, capsys):
    assert main(["detect", photograph, "--target", "checkerboard", "--corners", "8x5", "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out) == []
    assert "7x4 inner corners" in output.err


def test_bad_input_is_one_line(photograph, capsys):
    for arguments, problem in (
        (["absent.png"], "absent.png: cannot be read"),
        ([photograph, "--target", "chekerboard"], "Did you mean 'checkerboard'"),
        ([photograph, "--draw", photograph], "is the image that is searched"),
    ):
        assert main(["detect", *arguments]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert problem in line
