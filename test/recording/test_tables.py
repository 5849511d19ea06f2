import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.measurements.registry import table_kinds
from autocalib.pipeline.reading import read_recording, write_tables
from autocalib.recording.model import Recording, Series, Stream

URDF = """<robot name="r"><link name="a"/><link name="b"/><link name="c"/>
<joint name="Pan" type="revolute"><parent link="a"/><child link="b"/><limit lower="-2" upper="2"/></joint>
<joint name="lift" type="prismatic"><parent link="b"/><child link="c"/><limit upper="0.4"/></joint></robot>"""
JOINTS = "t,Pan,lift,Pan.effort\n1700000000.123456789,0.5,0.25,-3.5\n1700000000.223456789,-1.5,0.125,4.5\n"
PIXELS = (
    "t,camera,target,u,v\n1700000000.123456789,eye,dot,1102.427,615.5\n1700000000.223456789,eye,dot,7.5,8.5\n"
)


def read(folder, encoding="utf-8", **tables):
    (folder / "robot.urdf").write_text(URDF)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return read_recording(folder, parse_config({"version": 1, "robot": "robot.urdf"}, folder / "config.yaml"))


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


SAVED_AS = {
    "clean": str,
    "semicolons and decimal commas": lambda text: re.sub(r"(\d)\.", r"\1,", text.replace(",", ";")),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "BOM": lambda text: "\ufeff" + text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "Run 7, on the bench,,\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "comments": lambda text: "# " + text + "# stopped, by hand, a, b, c, d, e\n",
    "trailing commas": each_line(lambda line: line + ",,"),
    "trailing commas in rows": lambda text: re.sub(r"(\d)\n", r"\1,\n", text),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "upper case": in_header(str.upper),
    "lower case": in_header(str.lower),
    "spaced names": in_header(lambda line: line.replace("Pan", "P an")),
    "other order": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "rows out of order": lambda text: "\n".join(text.split("\n")[index] for index in (0, 2, 1)),
    "index column": lambda text: "\n".join(f"{n or ''},{line}" for n, line in enumerate(text.splitlines())),
    "nanoseconds": lambda text: text.replace("1700000000.", "1700000000"),
    "milliseconds": lambda text: re.sub(r"1700000000\.(\d{3})", r"1700000000\1.", text),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("change", SAVED_AS.values(), ids=SAVED_AS)
def test_tables_as_people_save_them(tmp_path, change, encoding):
    recording = read(tmp_path, encoding, joints=change(JOINTS), pixels=change(PIXELS))
    positions = {name: list(series.values) for name, series in recording.positions.items()}
    assert positions == {"Pan": [0.5, -1.5], "lift": [0.25, 0.125]}
    assert list(recording.efforts["Pan"].values) == [-3.5, 4.5]
    pixels = recording.streams[Stream("pixels", "eye", "dot")]
    assert_array_equal(pixels.values, [[1102.427, 615.5, *[np.nan] * 3], [7.5, 8.5, *[np.nan] * 3]])
    assert (
        list(pixels.t) == list(recording.positions["Pan"].t) == [1700000000.123456789, 1700000000.223456789]
    )


def test_samples_keep_the_order_of_the_joints_then_of_first_appearance(tmp_path):
    pixels = "sample,camera,target,u,v\nlast,c,d,1,1\n01,c,d,2,2\n1.0,c,d,3,3\n"
    recording = read(tmp_path, joints="sample,Pan\n1,0.1\n01,0.2\n", pixels=pixels)
    assert recording.samples == ("1", "01", "last")
    assert list(recording.streams[Stream("pixels", "c", "d")].values[:, 0]) == [3, 2, 1]


def test_efforts_may_be_missing_and_a_joint_unread(tmp_path):
    joints = "t,Pan,lift,Pan.effort,lift.effort,remark\n0,1,,nan,,first\n1,1,0.1,2,NaN,\n"
    recording = read(tmp_path, joints=joints)
    assert {name: list(series.t) for name, series in recording.positions.items()} == {
        "Pan": [0, 1],
        "lift": [1],
    }
    assert {name: list(series.t) for name, series in recording.efforts.items()} == {"Pan": [1]}
    assert "'remark'" in recording.notes[0]


def test_units_in_the_header_are_converted(tmp_path):
    recording = read(tmp_path, joints="t (ms),Pan [deg],lift [mm]\n0,90,250\n1000,-45,0\n")
    assert_allclose(recording.positions["Pan"].values, [math.pi / 2, -math.pi / 4])
    assert_allclose(recording.positions["lift"].values, [0.25, 0])
    assert list(recording.positions["Pan"].t) == [0, 1]


def test_nanoseconds_from_a_clock_that_starts_at_zero(tmp_path):
    recording = read(tmp_path, joints="t,Pan\n0,0\n500000000,0\n1000000000,0\n")
    assert list(recording.positions["Pan"].t) == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"joints": JOINTS.replace("-1.5", "nan")}, "joints.csv: row 3, column 'Pan': 'nan' is not a finite"),
        ({"pixels": PIXELS.replace("8.5", "NaN")}, "pixels.csv: row 3, column 'v': 'NaN' is not a finite"),
        ({"pixels": "title\n\n" + PIXELS.replace("7.5", "")}, "row 5, column 'u': the cell is empty"),
        ({"pixels": PIXELS.replace("7.5", "7 px")}, "row 3, column 'u': '7 px' is not a number"),
        ({"pixels": PIXELS.replace("7.5", '"1,102"')}, "row 3, column 'u': '1,102' has a comma"),
        ({"pixels": PIXELS.replace("7.5", "7,5")}, "row 3 has 6 cells, and the header has 5"),
        ({"pixels": PIXELS[:-8]}, "row 3 has 4 cells"),
        ({"pixels": PIXELS.replace(",v", ",w")}, "has no column 'v'"),
        ({"pixels": PIXELS.replace(",v", ",U")}, "two columns are named 'u'"),
        ({"pixels": PIXELS.replace("eye,dot,7", ",dot,7")}, "row 3, column 'camera': the cell is empty"),
        ({"joints": JOINTS.replace("t,", "time,", 1)}, "no header with a column 't' or 'sample'"),
        ({"joints": JOINTS.replace("lift", "Pan")}, "two columns are named 'Pan'"),
        ({"joints": "t,Pan\n"}, "the recording is empty"),
        ({"joints": ""}, "joints.csv: is empty"),
        (
            {"joints": "sample,Pan\n0,1\n", "pixels": PIXELS},
            "pixels.csv: .* 't', but joints.csv has 'sample'",
        ),
        ({"joints": "t,Pan\n0,1\n0,1\n"}, "row 2, column 't': the stamp is zero"),
        ({"joints": JOINTS + "0,1,0,0\n"}, "row 4, column 't': the stamp is zero"),
        ({"joints": "t,Pan\n0,1\n1000,1\n2000,1\n"}, "does not look like seconds"),
        ({"joints": "sample,Pan\na,1\na,0\n"}, "row 3, column 'Pan': this sample has another value"),
        ({"joints": "sample,Pan\na,45\n"}, r"'Pan' reaches 45, which looks like degrees.*Pan \[deg\]"),
        ({"joints": "sample,lift\na,300\n"}, "'lift' reaches 300, which looks like millimetres"),
        ({"joints": "sample,Pan [gon]\na,1\n"}, "unknown unit 'gon'"),
        ({"pixels": "sample,camera,target,u,v,x,y,z\na,c,b,1,1,0,0,0\na,c,b,1,1,90,0,0"}, "millimetres"),
        (
            {"pixels": "sample,camera,target,u,v,x,y,z\na,c,b,1,1,0,0,0\na,c,b,1,1,nan,0,0"},
            "row 3, column 'x'",
        ),
        ({"pixels": "sample,camera,target,u,v,x,y,z\na,c,b,1,1,nan,0,0"}, "row 2, column 'x'"),
        ({"pixels": "sample,camera,target,u,v,x,y\na,c,b,1,1,0,0"}, "has no column 'z'"),
        ({"imu": "t,imu,wx,wy,wz,ax,ay,az\n1,i,0,60,0,0,0,9.8"}, "'wy' .* looks like degrees a second"),
        ({"poses": "t,tracker,target,x,y,z,qx,qy,qz,qw\n1,a,b,0,0,0,0,0,0,0"}, "quaternion's length is 0"),
    ],
)
def test_bad_tables_get_one_line(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **tables)


@pytest.mark.parametrize("samples", [None, ("=1+1", 'a,"b"', "-3", "'@x", "#4")])
def test_every_kind_survives_a_round_trip_and_names_stay_text(tmp_path, samples):
    rng = np.random.default_rng(0)
    t = np.arange(5.0) if samples else 1.7e9 + np.sort(rng.random(5))
    streams = {
        Stream(name, "=cam", "+dot" if kind.has_target else ""): Series(t, rng.random((5, len(kind.columns))))
        for name, kind in table_kinds().items()
    }
    streams[Stream("poses", "=cam", "+dot")].values[:, 3:7] = 0.5
    positions = {"@a": Series(t[1:], rng.random(4)), "b": Series(t[:3], rng.random(3))}
    written = Recording(Path(), samples, positions, {"b": Series(t[:2], rng.random(2))}, streams)
    write_tables(written, tmp_path)
    recording = read(tmp_path)

    assert recording.samples == samples
    for part in ("positions", "efforts", "streams"):
        assert getattr(recording, part).keys() == getattr(written, part).keys()
        for key, series in getattr(written, part).items():
            assert_array_equal(getattr(recording, part)[key].t, series.t)
            assert_array_equal(getattr(recording, part)[key].values, series.values)
    rows = [row for path in tmp_path.glob("*.csv") for row in csv.reader(path.read_text().splitlines())]
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "+", "-", "@"))]


def test_a_real_case_matches_numpys_reading(shared):
    folder = shared / "cases/tiago/recording"
    recording = read_recording(folder, parse_config({"version": 1}))
    expected = np.genfromtxt(folder / "pixels.csv", delimiter=",", skip_header=1, usecols=(6, 7, 3, 4, 5))
    assert_array_equal(recording.streams[Stream("pixels", "head", "board")].values, expected)
