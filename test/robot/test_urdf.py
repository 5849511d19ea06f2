from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.geometry import transform_from_origin
from autocalib.robot.description import load_robot, robot_for
from autocalib.robot.editing import edit_urdf
from autocalib.robot.urdf import parse_urdf

URDF = """<?xml version="1.0"?>
<!-- Größe: <origin xyz="9 9 9"/> -->
<robot name="r">
\t<link name="a"/><link name="b"/><link name="c"/><link name="d"/>
  <joint name='first' type="revolute"><parent link="a"/><child link="b"/>
    <origin note="a > b"  xyz = '1e0\t0
       0' rpy="0 0 1.50"></origin> <!-- kept -->
    <vendor:gain><origin xyz="7 7 7"/></vendor:gain>
  </joint>
  <joint name="second" type="fixed"><parent link="b"/><child link="c"/></joint>
  <joint name="e_joint" type="fixed"><parent link="c"/><child link="d"/><origin/></joint>
  <transmission name="t"><joint name="first"/></transmission>
</robot>
"""
XACRO = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="r">
<xacro:arg name="length" default="1"/><xacro:include filename="$(find arm_description)/part.xacro"/>
<xacro:include filename="../part.xacro"/><link name="a"/><xacro:part x="$(arg length)"/></robot>"""
PART = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:macro name="part" params="x">
<link name="b"/>
<joint name="j" type="fixed"><parent link="a"/><child link="b"/><origin xyz="${2 * x} 0 0"/></joint>
</xacro:macro></robot>"""


def moved(x, yaw=0):
    return transform_from_origin([x, 0, 0], [0, 0, yaw])


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_only_the_changed_values_change(newline):
    text = URDF.replace("\n", newline)
    robot = parse_urdf(text)
    assert edit_urdf(robot, {name: joint.T_parent_joint for name, joint in robot.joints.items()}, {}) == text
    edited = edit_urdf(robot, {"first": moved(2, 1.5), "second": moved(3), "e_joint": moved(0, 0.25)}, {})
    assert edited == (
        text.replace(f"1e0\t0{newline}       0", "2 0 0")
        .replace('"second" type="fixed">', '"second" type="fixed"><origin xyz="3 0 0" rpy="0 0 0"/>')
        .replace("<origin/>", '<origin rpy="0 0 0.25"/>')
    )


@pytest.mark.parametrize("parent", ["a", "b"])
def test_a_frame_is_added_once_and_then_moved(parent):
    once = parse_urdf(edit_urdf(parse_urdf(URDF), {}, {"e": ("a", moved(1))}))
    twice = parse_urdf(edit_urdf(once, {}, {"e": (parent, moved(2))}))
    assert len(twice.joints) == 4
    assert twice.joint_above["e"].parent == parent
    assert_allclose(twice.joint_above["e"].T_parent_joint, moved(2))


@pytest.mark.parametrize("encoding", ["utf-16", "iso-8859-1", "cp850"])
def test_a_declared_encoding_is_read_and_comes_back_as_utf8(tmp_path, encoding):
    (tmp_path / "r.urdf").write_bytes(URDF.replace("?>", f' encoding="{encoding}"?>').encode(encoding))
    assert edit_urdf(load_robot(tmp_path / "r.urdf"), {}, {}) == URDF.replace("?>", ' encoding="utf-8"?>')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rpy="0 0 1.50"', 'rpy="0 0 1,5"', "line 6: .*is not 3 number"),
        ('rpy="0 0 1.50"', 'rpy="0 0 nan"', "is not 3 number"),
        ('child link="d"', 'child link="dd"', "unknown link 'dd'. Did you mean 'd'"),
        ('child link="d"', 'child link="c"', "two parents"),
        ('<parent link="b"/>', '<parent link="d"/>', "on a loop"),
        ('<link name="d"/>', '<link name="d"/><link name="lost"/>', "2 root links"),
        ('"second"', '"first"', "used twice"),
        ('"revolute"', '"revolut"', "Did you mean 'revolute'"),
        ("<!-- kept -->", '<axis xyz="0 0 0"/>', "zero axis"),
        ("<!-- kept -->", '<mimic joint="first"/>', "mimics"),
        ("</transmission>", "", "line 13 is not valid XML"),
        ("<!-- kept -->", "<a>" * 300, "deeper than 200"),
        ("<robot ", '<!DOCTYPE r [<!ENTITY a "x"><!ENTITY b "&a;&a;">]><robot ', "entity 'b'"),
        ("<robot ", '<!DOCTYPE r [<!ENTITY a SYSTEM "other.xml">]><robot ', "entity 'a'"),
        ("<robot ", "<!DOCTYPE r [<!ENTITY a '<link/>'>]><robot ", "entity 'a'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_urdf_gets_one_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_urdf(URDF.replace(old, new))


def test_entities_cannot_blow_a_file_up():
    entity = f'<!DOCTYPE r [<!ENTITY a "{"x" * 9000}">]>'
    with pytest.raises(InputError):
        parse_urdf(f'{entity}<robot name="{"&a;" * 20_000}"><link name="a"/></robot>')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_xacro_finds_its_package_and_takes_arguments(tmp_path, encoding):
    package = tmp_path / "arm_description"
    (package / "urdf").mkdir(parents=True)
    (package / "part.xacro").write_text(PART)
    (package / "urdf/arm.urdf").write_text(XACRO, encoding)
    keys = {"version": 1, "robot": "arm_description/urdf/arm.urdf"}
    for arguments, x in [({}, 2), ({"length": 0.25}, 0.5)]:
        robot = robot_for(parse_config({**keys, "xacro_args": arguments}, tmp_path / "config.yaml"))
        assert robot.joints["j"].T_parent_joint[0, 3] == x


def test_threads_that_expand_xacro_do_not_mix_their_arguments(tmp_path):
    joints = "".join(
        f'<link name="l{k}"/><joint name="j{k}" type="fixed"><parent link="a"/><child link="l{k}"/>'
        '<origin xyz="${float($(arg length))} 0 0"/></joint>'
        for k in range(150)
    )
    path = tmp_path / "arm.xacro"
    path.write_text(f'<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><link name="a"/>{joints}</robot>')
    with ThreadPoolExecutor(4) as pool:
        robots = list(pool.map(lambda length: load_robot(path, {"length": str(length)}), range(1, 9)))
    assert [robot.urdf.count(f'"{k}.0 0 0"') for k, robot in enumerate(robots, 1)] == [150] * 8


def test_xacro_names_a_missing_package(tmp_path):
    (tmp_path / "arm.xacro").write_text(XACRO)
    with pytest.raises(InputError, match=r"arm\.xacro: .*'arm_description' was not found"):
        load_robot(tmp_path / "arm.xacro")


def test_a_rig_on_one_link_needs_no_urdf_and_one_on_two_does():
    def config(*frames):
        return parse_config({"version": 1, "cameras": {f"c{n}": {"frame": f} for n, f in enumerate(frames)}})

    assert list(robot_for(config("rig", "rig", "c0")).links) == ["rig"]
    assert robot_for(config("a", "b"), URDF).name == "r"
    with pytest.raises(InputError, match="no robot description"):
        robot_for(config("a", "b"))


def with_origin(attributes, version=""):
    return (
        f'<robot name="r" {version}><link name="a"/><link name="b"/><joint name="j" type="fixed">'
        f'<parent link="a"/><child link="b"/><origin {attributes}/></joint></robot>'
    )


def test_any_origin_gives_its_pose_or_names_the_cause():
    rng = np.random.default_rng(0)

    def spelt(values):
        return rng.choice([" ", "\t", "\n  "]).join(
            format(value, rng.choice([".12f", ".12e"])) for value in values
        )

    for _ in range(100):
        rotation, xyz = Rotation.from_quat(rng.normal(size=4)), rng.normal(size=3)
        at = f'xyz="{spelt(xyz)}"'
        rpy = f'rpy="{spelt(rotation.as_euler("xyz"))}"'
        quaternion = f'quat_xyzw="{spelt(rotation.as_quat() * rng.choice([1, -1, 2]))}"'
        for text in (with_origin(f"{at} {rpy}"), with_origin(f"{quaternion} {at}", 'version="1.1"')):
            robot = parse_urdf(text)
            T = robot.joints["j"].T_parent_joint
            assert_allclose(T[:3], np.column_stack([rotation.as_matrix(), xyz]), atol=1e-9)
            edited = parse_urdf(edit_urdf(robot, {"j": moved(1, 0.5)}, {}))
            assert_allclose(edited.joints["j"].T_parent_joint, moved(1, 0.5), atol=1e-9)
        faults = {
            "only from URDF 1.1": with_origin(quaternion),
            "both rpy and quat_xyzw": with_origin(f"{rpy} {quaternion}", 'version="1.2"'),
            "no <origin quat_wxyz": with_origin(quaternion.replace("xyzw", "wxyz"), 'version="1.1"'),
            "no <origin ryp": with_origin(rpy.replace("rpy", "ryp")),
            "is not 3 number": with_origin(at.replace(".", ",")),
            "is zero": with_origin('quat_xyzw="0 0 0 0"', 'version="1.1"'),
        }
        for cause, text in faults.items():
            with pytest.raises(InputError, match=cause):
                parse_urdf(text)


@pytest.mark.parametrize(
    "loose", ["<!-- ---- arm ---- -->", "<!----->", "<!-- a\n--flag\n--->", '<x y="R&D"/>']
)
@pytest.mark.parametrize("suffix", ["urdf", "xacro"])
def test_what_urdfdom_takes_is_taken(tmp_path, loose, suffix):
    if "&" in loose and suffix == "xacro":
        loose = loose.replace("&", "&amp;")  # xacro itself is strict
    text = with_origin('xyz="1 0 0"').replace("<joint", f"{loose}<joint")
    (tmp_path / f"r.{suffix}").write_text(text)
    robot = load_robot(tmp_path / f"r.{suffix}")
    assert_allclose(robot.joints["j"].T_parent_joint, moved(1))
    if suffix == "urdf":
        assert edit_urdf(robot, {"j": moved(2)}, {}) == text.replace("1 0 0", "2 0 0")


@pytest.mark.parametrize("package", ["arm-main", "other-1.2", "repository-main/arm_description"])
def test_a_package_is_found_by_its_manifest(tmp_path, package):
    for folder in ("arm-main/urdf", package):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
    (tmp_path / package / "package.xml").write_text("<package><name> arm_description </name></package>")
    (tmp_path / package / "part.xacro").write_text(PART)
    top = tmp_path / "arm-main/urdf/top.xacro"
    top.write_text(XACRO.replace('<xacro:include filename="../part.xacro"/>', ""))
    assert_allclose(load_robot(top).joints["j"].T_parent_joint, moved(2))


@pytest.mark.parametrize(
    ("count", "step", "cause"), [(2001, 0, "2,001 joints"), (251, 1, "chain of over 250")]
)
def test_a_robot_past_the_limits_is_refused(count, step, cause):
    joint = (
        '<link name="{0}"/><joint name="j{0}" type="fixed"><parent link="{1}"/><child link="{0}"/></joint>'
    )
    joints = "".join(joint.format(index + 1, index * step) for index in range(count))
    with pytest.raises(InputError, match=cause):
        parse_urdf(f'<robot><link name="0"/>{joints}</robot>')
