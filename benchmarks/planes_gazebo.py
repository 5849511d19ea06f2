"""A range sensor on an arm's hand, measured by Gazebo's own ray sensor, with Gazebo's noise.

Pinocchio poses the arm. Each posture stands in a room of its own, with a pallet and the gripper in view.
"""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pinocchio

import autocalib
from autocalib.geometry import Array, rpy_from_rotation, transform_from_origin
from autocalib.simulation.gazebo.installation import GazeboMissingError, Installation, find_gazebo
from benchmarks.plane_bags import point_cloud, write_bag
from benchmarks.plane_scenes import Scene, hand_sensor

_ACROSS, _DOWN = 64, 48  # rays
_HALF_VIEW = (0.61, 0.48)  # rad
_FARTHEST, _APART = 4.0, 15.0  # m
_PADDLE = (0.25, 0.1, 0.04), (0.01, 0.12, 0.3)  # its place on the last link, and its size
_T_OPTICAL_RAYS = transform_from_origin((0, 0, 0), (0, -np.pi / 2, np.pi / 2))
_SCRIPT = """
. "$(pkg-config --variable=prefix gazebo)/share/gazebo/setup.sh"
export HOME="$PWD" GAZEBO_MODEL_DATABASE_URI= GAZEBO_IP=127.0.0.1 IGN_IP=127.0.0.1
export GAZEBO_MASTER_URI=http://127.0.0.1:11345
gzserver --seed 1 rooms.world &
trap "kill $!" EXIT
for attempt in $(seq 120); do timeout 5 gz topic -l | grep -q room{last}/ && break; sleep 0.5; done
for room in $(seq 0 {last}); do
    timeout 200 gz topic -u -e /gazebo/default/room$room/link/rays/scan | head -n 1 > scan$room.txt &
    listeners="$listeners $!"
    [ $((room % 10)) != 9 ] || {{ wait $listeners; listeners=; }}
done
[ -z "$listeners" ] || wait $listeners
"""


def _pose(T: Array) -> str:
    return f"<pose>{' '.join(map(str, [*T[:3, 3], *rpy_from_rotation(T[:3, :3])]))}</pose>"


def _room(number: int, T_root_sensor: Array, boxes: list[tuple[Array, tuple[float, ...]]]) -> str:
    solids = "".join(
        f'<collision name="box{k}">{_pose(T)}<geometry><box><size>{" ".join(map(str, size))}</size></box>'
        "</geometry></collision>"
        for k, (T, size) in enumerate(boxes)
    )
    scan = "".join(
        f"<{axis}><samples>{count}</samples><resolution>1</resolution><min_angle>{-half}</min_angle>"
        f"<max_angle>{half}</max_angle></{axis}>"
        for axis, count, half in zip(("horizontal", "vertical"), (_ACROSS, _DOWN), _HALF_VIEW, strict=True)
    )
    # A ray sensor does not see its own link, so the solids are on another.
    return (
        f'<model name="room{number}"><static>true</static><pose>{_APART * number} 0 0 0 0 0</pose>'
        f'<link name="solids">{solids}</link><link name="link"><sensor name="rays" type="ray">'
        f"{_pose(T_root_sensor @ _T_OPTICAL_RAYS)}<update_rate>1</update_rate><ray><scan>{scan}</scan>"
        f"<range><min>0.05</min><max>{_FARTHEST}</max></range>"
        "<noise><type>gaussian</type><mean>0</mean><stddev>0.002</stddev></noise></ray></sensor></link></model>"
    )


def gazebo_clouds(gazebo: Installation, scene: Scene) -> list[Array]:
    """Return what Gazebo measures (N, 3) in each posture, in the sensor's optical frame."""
    model = pinocchio.buildModelFromXML(scene.world.robot.urdf)
    data, rooms = model.createData(), []
    slab = transform_from_origin((0, 0, -0.5), (0, 0, 0))
    fixed = [(scene.world.mount(name)[1] @ slab, (8.0, 8.0, 1.0)) for name in ("floor", "wall")]
    fixed.append((transform_from_origin((1.1, 0.3, -0.24), (0, 0, 0.3)), (0.5, 0.6, 0.12)))
    for number, q in enumerate(np.column_stack([own.values for own in scene.recording.positions.values()])):
        pinocchio.framesForwardKinematics(model, data, q)
        T_root_hand = data.oMf[model.getFrameId("l6")].homogeneous
        paddle = T_root_hand @ transform_from_origin(_PADDLE[0], (0, 0, 0)), _PADDLE[1]
        rooms.append(_room(number, T_root_hand @ scene.world.mount("sensor")[1], [*fixed, paddle]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        slow = (
            "<physics type='ode'><max_step_size>0.05</max_step_size>"
            "<real_time_update_rate>20</real_time_update_rate></physics>"
        )
        (folder / "rooms.world").write_text(
            f'<sdf version="1.6"><world name="default">{slow}{"".join(rooms)}</world></sdf>'
        )
        gazebo.run(_SCRIPT.format(last=len(rooms) - 1), folder, "scan the rooms")
        scans = [(folder / f"scan{number}.txt").read_text() for number in range(len(rooms))]
    up, left = np.meshgrid(
        *(np.linspace(-h, h, n) for h, n in zip(_HALF_VIEW[::-1], (_DOWN, _ACROSS), strict=True)),
        indexing="ij",
    )
    rays = np.stack([np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)], axis=-1).reshape(
        -1, 3
    )
    ranges = [np.array(re.findall(r"ranges: (\S+)", scan), float) for scan in scans]
    return [(own[:, None] * rays)[own < _FARTHEST - 0.02] @ _T_OPTICAL_RAYS[:3, :3].T for own in ranges]


def solved_in_gazebo(gazebo: Installation, scene: Scene, folder: Path) -> autocalib.Result:
    """Return the calibration from a bag of Gazebo's clouds."""
    xyz, size = (" ".join(map(str, part)) for part in _PADDLE)
    shape = f'<collision><origin xyz="{xyz}"/><geometry><box size="{size}"/></geometry></collision>'
    urdf = scene.world.robot.urdf.replace('<link name="l6"/>', f'<link name="l6">{shape}</link>')
    clouds = [point_cloud(points) for points in gazebo_clouds(gazebo, scene)]
    bag = write_bag(folder / "bag", replace(scene.recording, robot_description=urdf), {"/points": clouds})
    return autocalib.solve(scene.config(trackers={"sensor": {"topic": "/points"}}), bag)


def main() -> None:
    try:
        gazebo = find_gazebo()
    except GazeboMissingError as error:
        print(f"skipped: {error}")
        return
    scene = hand_sensor(0)
    with tempfile.TemporaryDirectory() as folder:
        result = solved_in_gazebo(gazebo, scene, Path(folder))
    print("{:.2f} mm, {:.4f}°".format(*scene.errors(result)), result.verdict, *result.notes, flush=True)


if __name__ == "__main__":
    main()
