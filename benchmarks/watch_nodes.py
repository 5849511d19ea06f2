"""The watch as real processes in real time: a simulated humanoid works, and one of its cameras is knocked."""

from __future__ import annotations

import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import autocalib
from autocalib.config import load_config
from autocalib.files.yaml_io import read_yaml
from autocalib.live.launching import node_list
from autocalib.live.processes import NodeProcesses, private_domain
from autocalib.live.store import Store
from autocalib.share import share_path
from autocalib.simulation.recordings import ROUGH
from autocalib.simulation.tour import WaypointMotion, home
from benchmarks.watch_scenes import Workplace

_PATIENCE = 300.0  # s


class Operator:
    """Sets the robot to work through its controllers, as another program would, and reads /diagnostics."""

    def __init__(self, client: Any) -> None:
        from diagnostic_msgs.msg import DiagnosticArray

        self.client, self.message = client, ""
        self.shown: dict[str, str] = {}
        self._actions: list[Any] = []
        client.node.create_subscription(DiagnosticArray, "/diagnostics", self._read, 10)

    def _read(self, report: Any) -> None:
        for entry in (entry for entry in report.status if entry.name.endswith("calibrate/watch")):
            self.message, self.shown = entry.message, {pair.key: pair.value for pair in entry.values}

    def start_work(self, place: Workplace, duration: float) -> None:
        from control_msgs.action import FollowJointTrajectory
        from rclpy.action import ActionClient
        from rclpy.duration import Duration
        from trajectory_msgs.msg import JointTrajectoryPoint

        robot = place.result.robot
        waypoints = np.vstack([home(robot), place.waypoints(duration)])
        motion = WaypointMotion.through(robot.actuated, waypoints, np.full(len(waypoints), 1.0))
        for controller in place.config.controllers.values():
            goal, columns = FollowJointTrajectory.Goal(), [robot.actuated.index(j) for j in controller.joints]
            goal.trajectory.joint_names = list(controller.joints)
            goal.trajectory.points = [
                JointTrajectoryPoint(
                    positions=q[columns].tolist(),
                    velocities=[0.0] * len(columns),
                    time_from_start=Duration(seconds=t + 3).to_msg(),
                )
                for t, q in zip(motion.times.tolist(), waypoints, strict=True)
            ]
            self._actions.append(ActionClient(self.client.node, FollowJointTrajectory, controller.action))
            self.client.wait(self._actions[-1].server_is_ready, controller.action, _PATIENCE)
            self.client.wait(self._actions[-1].send_goal_async(goal).done, controller.action, _PATIENCE)

    def states_during(self, duration: float) -> set[str]:
        end, states = time.monotonic() + duration, set()
        self.client.wait(lambda: states.add(self.shown.get("state", "")) or time.monotonic() > end, "time")
        return states

    def knock_and_mend(self, camera: str) -> None:
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        request = SetParameters.Request(parameters=[Parameter("knock", value=camera).to_parameter_msg()])
        self.client.call("autocalib_simulator/set_parameters", request, SetParameters)
        knocked = time.monotonic()
        for key, what in (("since", "an alarm"), ("offer", "an offer")):
            self.client.wait(lambda key=key: self.shown.get(key), what, _PATIENCE)
            print(f"{what} after {time.monotonic() - knocked:.0f} s: {self.message}", flush=True)
        print(self.client.call("calibrate/apply").message)
        self.client.wait(lambda: self.shown["state"] == "holds", "the new result to hold", _PATIENCE)
        print(self.message, flush=True)


def usage(pids: Mapping[str, int]) -> dict[str, tuple[float, float]]:
    """Return each process's CPU time in s and resident memory in MB."""
    fields = {
        name: Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for name, pid in pids.items()
    }
    tick, page = os.sysconf("SC_CLK_TCK"), os.sysconf("SC_PAGE_SIZE")
    return {
        name: ((int(own[11]) + int(own[12])) / tick, int(own[21]) * page / 1e6)
        for name, own in fields.items()
    }


def run(folder: Path, name: str, duration: float) -> None:
    from autocalib.nodes.client import SolverClient, temporary_node

    config, truth_file = share_path("config", f"{name}.yaml"), folder / "truth.yaml"

    def truth() -> dict[str, float]:
        content = read_yaml(truth_file)
        return {**content["parameters"], **content["left_out"]}

    hidden: dict[str, Any] = {"truth": str(truth_file)}
    nodes = node_list(
        config, sim="builtin", use_sim_time=False, output=folder, watch=True, sim_parameters=hidden
    )
    with NodeProcesses(nodes, folder / "logs") as processes, temporary_node("operator") as node:
        operator = Operator(SolverClient(node, processes.raise_if_any_ended))
        operator.client.wait(truth_file.exists, "the simulator", _PATIENCE)
        options = replace(ROUGH, postures=27, truth=truth(), left_out=0)
        place = Workplace.calibrated(load_config(config), 0, options)
        place.result.save(Store(folder).new_folder("results"), report=False)
        assert operator.client.call("calibrate/apply").success
        operator.start_work(place, duration + 2 * _PATIENCE)
        states = operator.states_during(30)

        pids = {key: process.pid for key, process in processes.processes.items() if key != "simulator"}
        before = usage(pids)
        states |= operator.states_during(duration)
        print(f"{name}: {sorted(states)}, {operator.shown['views']} views")
        for key, (seconds, memory) in usage(pids).items():
            share = 100 * (seconds - before[key][0]) / duration
            print(
                f"  {key:10}{share:5.1f} % of a core, from {before[key][1]:.0f} to {memory:.0f} MB",
                flush=True,
            )
        full = place.true_error(place.result, truth())
        operator.knock_and_mend("left")
        offered = autocalib.load_result(operator.shown["result"])
        stale, mended = (place.true_error(result, truth()) for result in (place.result, offered))
        print(
            f"true error: full run {1e3 * full:.2f} mm, knocked {1e3 * stale:.2f}, offered {1e3 * mended:.2f}"
        )


def main(name: str = "humanoid", duration: str = "180") -> None:
    if importlib.util.find_spec("rclpy") is None:
        print("skipped: needs ROS 2")
        return
    with private_domain(), tempfile.TemporaryDirectory() as folder:
        run(Path(folder), name, float(duration))


if __name__ == "__main__":
    main(*sys.argv[1:])
