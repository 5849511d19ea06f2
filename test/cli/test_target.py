import json

import cv2
import numpy as np
import pytest
from target_views import skip_unless_supported

from autocalib.cli.main import main

pdfium = pytest.importorskip("pypdfium2")

PX_PER_MM = 4
OPTIONS = {
    "marker": "--radius 0.015",
    "checkerboard": "--corners 7x4 --square-size 0.03",
    "charuco": "--squares 5x6 --square-size 0.035 --tag-size 0.025 --dictionary 5x5_50 --legacy --id 4",
    "aprilgrid": "--tags 3x4 --tag-size 0.04 --tag-spacing 0.25",
    "aruco": "--tag-size 0.1 --dictionary 6x6_250 --id 9",
    "apriltag": "--tag-size 0.1 --id 5",
}


def printed(path):
    """The page at PX_PER_MM; the renderer stretches it to whole pixels, so this is within 0.1 %."""
    document = pdfium.PdfDocument(path)
    page = document[0].render(scale=PX_PER_MM * 25.4 / 72, grayscale=True).to_numpy().copy()
    document.close()
    return page.reshape(page.shape[:2])


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_print_is_true_to_scale_and_is_detected(kind, tmp_path, capsys):
    skip_unless_supported(kind)
    options = OPTIONS[kind].split()
    assert main(["target", kind, "-o", str(tmp_path / "t.pdf"), *options]) == 0
    page = printed(tmp_path / "t.pdf")
    assert sorted(page.shape) == pytest.approx([210 * PX_PER_MM, 297 * PX_PER_MM], abs=1)
    foot = page[-20 * PX_PER_MM :] < 200
    assert foot.sum(axis=1).max() == pytest.approx(100 * PX_PER_MM, abs=2)

    cv2.imwrite(str(tmp_path / "t.png"), cv2.GaussianBlur(page, (0, 0), 0.8))
    capsys.readouterr()
    assert main(["detect", str(tmp_path / "t.png"), "--target", kind, "--json", *options]) == 0
    points = json.loads(capsys.readouterr().out)
    if kind == "marker":
        assert len(points) == 1
        black = np.sum(page[: -30 * PX_PER_MM] < 128) / PX_PER_MM**2
        assert black == pytest.approx(np.pi * 15**2 / 2, rel=0.02)
        return
    origins = np.array(
        [[p["u"] / PX_PER_MM - 1000 * p["x"], p["v"] / PX_PER_MM + 1000 * p["y"]] for p in points]
    )
    assert np.ptp(origins, axis=0).max() < 0.35  # mm


def test_the_paper_grows_unless_it_is_given(tmp_path, capsys):
    command = [
        "target",
        "checkerboard",
        "--corners",
        "9x6",
        "--square-size",
        "0.035",
        "-o",
        str(tmp_path / "t.pdf"),
    ]
    assert main(command) == 0
    assert "A3" in capsys.readouterr().out
    assert main([*command, "--paper", "letter"]) == 2
    assert "more than letter" in capsys.readouterr().err


def test_a_target_may_come_from_the_config(tmp_path, capsys):
    skip_unless_supported("apriltag")
    config = tmp_path / "config.yaml"
    config.write_text("version: 1\ntargets: {foot: {type: apriltag, frame: a, tag_size: 0.3}}")
    assert main(["target", "foot", "--config", str(config), "-o", str(tmp_path / "t.pdf")]) == 0
    assert "A2" in capsys.readouterr().out
    assert main(["target", "fot", "--config", str(config)]) == 2
    assert "Did you mean 'foot'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "problem"), [("sphere", "cannot be printed"), ("aruco", "'tag_size' is missing")]
)
def test_what_cannot_be_printed_is_refused(kind, problem, tmp_path, capsys):
    assert main(["target", kind, "-o", str(tmp_path / "t.pdf")]) == 2
    assert problem in capsys.readouterr().err
