import numpy as np
import pytest
from target_views import KEYS, target

from autocalib.config import parse_config
from autocalib.detection.boards import patterns
from autocalib.errors import InputError


@pytest.mark.parametrize(
    ("kind", "keys", "problem"),
    [
        ("checkerboard", {"square_size": None}, "'square_size' is missing"),
        ("checkerboard", {"squares": [8, 5]}, "has no 'squares'. It takes corners"),
        ("checkerboard", {"square_size": 25}, "in metres"),
        ("checkerboard", {"square_size": 0}, "square_size"),
        ("checkerboard", {"corners": [2, 9]}, "too small"),
        ("charuco", {"tag_size": 0.05}, "do not fit"),
        ("charuco", {"id": 40}, "ids up to 53"),
        ("aruco", {"dictionary": "5x5_101"}, "Did you mean '5x5_100'"),
        ("marker", {"tag_size": 0.1}, "has no 'tag_size'"),
    ],
)
def test_mistakes_are_named(kind, keys, problem):
    with pytest.raises(InputError, match=rf"targets\.t.*{problem}"):
        parse_config({"version": 1, "targets": {"t": {"type": kind, "frame": "free", **KEYS[kind], **keys}}})


@pytest.mark.parametrize(
    ("spelling", "name"), [("DICT_6X6_250", "6x6_250"), ("DICT_APRILTAG_25h9", "25h9"), ("tag16h5", "16h5")]
)
def test_dictionaries_may_be_spelt_as_elsewhere(spelling, name):
    assert target("aruco", dictionary=spelling).family == name


@pytest.mark.parametrize("kind", [kind for kind in KEYS if kind != "sphere"])
def test_bounds_hold_the_print_closely(kind):
    ink = np.concatenate(patterns.black_polygons(target(kind)))
    ratios = np.array([ink.min(axis=0), ink.max(axis=0)]) / target(kind).bounds
    assert np.all((ratios > 0.6) & (ratios <= 1))
