import importlib.util
import struct

import numpy as np
import pytest
from planning_rigs import crane, joint, link, planner_for
from scipy.spatial import ConvexHull

from autocalib.errors import InputError
from autocalib.robot.collision.meshes import read_triangles


def cube(side, centre=(0, 0, 0)):
    corners = side / 2 * np.array(np.meshgrid([-1, 1], [-1, 1], [-1, 1])).reshape(3, -1).T + centre
    return corners[ConvexHull(corners).simplices]


def binary_stl(triangles):
    facets = (struct.pack("<12fH", 0, 0, 0, *triangle.ravel(), 0) for triangle in triangles)
    return b"solid, says the header".ljust(80) + struct.pack("<I", len(triangles)) + b"".join(facets)


def text_stl(triangles):
    loops = ("".join(f"vertex {x:e} {y:e} {z:e}\r\n" for x, y, z in triangle) for triangle in triangles)
    facets = "".join(f"facet normal 0 0 0\r\nouter loop\r\n{loop}endloop\r\nendfacet\r\n" for loop in loops)
    return f"solid part\r\n{facets}endsolid part\r\n".encode()


@pytest.fixture
def without_extra(monkeypatch):
    find_spec = importlib.util.find_spec
    absent = ("fcl", "trimesh", "collada")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name in absent else find_spec(name))


@pytest.mark.parametrize("encode", [binary_stl, text_stl])
def test_stl_needs_no_extra_and_is_refused_when_cut_short(tmp_path, without_extra, encode):
    path = tmp_path / "part.STL"
    path.write_bytes(encode(cube(0.25)))
    np.testing.assert_allclose(read_triangles(path), cube(0.25))
    path.write_bytes(encode(cube(0.25))[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_triangles(path)


def test_other_formats_name_the_extra(tmp_path, without_extra):
    with pytest.raises(InputError, match=r"python-fcl"):
        read_triangles(tmp_path / "part.dae")


def test_collada_keeps_its_unit_and_its_nodes_transforms(tmp_path):
    collada = pytest.importorskip("collada")
    pytest.importorskip("trimesh")
    document = collada.Collada()
    document.assetInfo.unitname, document.assetInfo.unitmeter = "millimeter", 0.001
    source = collada.source.FloatSource("points", cube(100).ravel(), ("X", "Y", "Z"))
    geometry, inputs = (
        collada.geometry.Geometry(document, "cube", "cube", [source]),
        collada.source.InputList(),
    )
    inputs.addInput(0, "VERTEX", "#points")
    geometry.primitives.append(geometry.createTriangleSet(np.arange(36), inputs, "none"))
    document.geometries.append(geometry)
    shift = collada.scene.TranslateTransform(0, 0, 200)
    node = collada.scene.Node("node", [collada.scene.GeometryNode(geometry, [])], [shift])
    document.scene = collada.scene.Scene("scene", [node])
    document.scenes.append(document.scene)
    document.write(str(tmp_path / "part.dae"))
    np.testing.assert_allclose(read_triangles(tmp_path / "part.dae"), cube(0.1, (0, 0, 0.2)), atol=1e-7)
    (tmp_path / "part.dae").write_text("<COLLADA")
    with pytest.raises(InputError, match=r"part\.dae"):
        read_triangles(tmp_path / "part.dae")


@pytest.mark.parametrize(
    "address", ["package://parts/my%20cube.stl", "file://{}/my cube.stl", "../share/parts/my cube.stl"]
)
def test_meshes_are_found_and_scaled(tmp_path, monkeypatch, address):
    package = tmp_path / "share" / "parts"
    package.mkdir(parents=True)
    (tmp_path / "urdf").mkdir()
    (package / "my cube.stl").write_bytes(binary_stl(cube(100, (0, 0, 100))))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    tip = f'<mesh filename="{address.format(package)}" scale="0.001 0.001 0.002"/>'
    roof = {"roof": {"size": [4, 4, 0.2], "xyz": [0, 0, 0.6]}}
    checker = planner_for(crane(tip), folder=tmp_path / "urdf", keep_out=roof).scene.checker
    assert checker.contacts(np.array([0, 0.19]))[0].gap == pytest.approx(0.01, abs=1e-3)


def test_a_missing_mesh_is_an_error():
    with pytest.raises(InputError, match=r"package://gone/tip.stl.*'tip'.*ROS_PACKAGE_PATH"):
        planner_for(crane('<mesh filename="package://gone/tip.stl"/>'))


def gate(tmp_path, angle):
    """The crane, and two blocks of one mesh between which its tip can pass."""
    blocks = np.vstack(
        [cube(0.1, (radius * np.cos(angle), radius * np.sin(angle), 0)) for radius in (0.8, 1.2)]
    )
    (tmp_path / "gate.stl").write_bytes(binary_stl(blocks))
    parts = link("gate", '<mesh filename="gate.stl"/>'), joint("weld", "fixed", "base", "gate")
    return planner_for(crane('<cylinder radius="0.05" length="0.1"/>', "revolute", *parts), folder=tmp_path)


def test_the_extra_sees_through_a_hollow_mesh(tmp_path):
    pytest.importorskip("fcl")
    assert gate(tmp_path, 1.5).scene.checker.free_moves(np.array([[0.0, 0]]), np.array([[3.0, 0]]))[0]


def test_without_the_extra_a_mesh_is_its_hull_and_is_never_excused(tmp_path, without_extra):
    scene = gate(tmp_path, 1.5).scene
    assert not scene.checker.free_moves(np.array([[0.0, 0]]), np.array([[3.0, 0]]))[0]
    assert "convex hulls" in scene.notes[0]
    with pytest.raises(InputError, match=r"touch.*python-fcl"):
        gate(tmp_path, 0)


def test_a_mesh_wholly_inside_a_box_collides(tmp_path):
    (tmp_path / "cube.stl").write_bytes(binary_stl(cube(0.05)))
    room = {"cupboard": {"size": [1, 1, 1], "xyz": [-1, 0, 0]}}
    checker = planner_for(crane('<mesh filename="cube.stl"/>'), folder=tmp_path, keep_out=room).scene.checker
    assert not checker.free_postures(np.array([[np.pi, 0]]))[0]
