"""The simulator and the nodes as real processes, with a client that watches the joints."""

import signal
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from live.fake_world import TINY, merged
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from autocalib.config import load_config
from autocalib.files.yaml_io import read_yaml, write_yaml
from autocalib.live.joint_states import seconds
from autocalib.live.launching import node_list, ros_arguments
from autocalib.live.processes import NodeProcesses
from autocalib.nodes.client import SolverClient, temporary_node
from autocalib.nodes.qos import MatchedSubscription
from autocalib.share import share_path

PATIENCE = 240
# A fast robot, and timeouts that a starved test machine does not trip.
BRISK = {
    "robot": None,
    "motion": {"speed": 1.6, "acceleration": 5, "sweep_speed": 0.8, "point_speed": 3, "imu_duration": 2},
    "safety": {"sensor_timeout": 30},
    "run": {"startup_timeout": 60, "min_free_space": 1e6},
    "apply": {"timeout": 60},
}


def write_config(folder, **changes):
    path = folder / "config.yaml"
    write_yaml(path, merged(merged(read_yaml(TINY), BRISK), changes))
    return path


class LiveRig:
    def __init__(self, config, specs, processes, client):
        self.config, self.specs = load_config(config), {spec.name: spec for spec in specs}
        self.processes, self.client, self.node = processes, client, client.node
        self.states = []
        self._joints = MatchedSubscription(self.node, JointState, "joint_states", depth=5000)
        client.on_tick = self._on_tick

    def _on_tick(self):
        self.states += [(seconds(m.header.stamp), np.array(m.position)) for m in self._joints.take()]
        self.processes.raise_if_any_ended()

    @property
    def status(self):
        return self.client.status

    @property
    def now(self):
        if not self.states:  # a short run can end before this node has discovered the topic
            self.wait(lambda: self.states, "joint states")
        return self.states[-1][0]

    def wait(self, condition, what="a condition"):
        self.client.wait(condition, what, PATIENCE)

    def wait_for_step(self, step):
        def has_come():
            assert not (self.status and self.status.job and not self.status.busy), self.status.message
            return self.status and self.status.message.startswith(step)

        self.wait(lambda: self.status and self.status.busy)
        self.wait(has_come, step)

    def pass_time(self, duration):
        end = self.now + duration
        self.wait(lambda: self.now >= end)

    def begin(self, service):
        """Call a service, and return what waits for its answer and for the status that goes with it."""
        self.wait(lambda: self.status and not self.status.busy)
        job, future = self.status.job + 1, self.client.send(service)

        def finish():
            self.wait(lambda: future.done() and self.status.job == job and not self.status.busy, service)
            return future.result()

        return finish

    def call(self, service):
        return self.begin(service)()

    def succeed(self, service):
        answer = self.call(service)
        assert answer.success, answer.message
        return answer.message

    def set(self, **values):
        """Set parameters of the simulator."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        request = SetParameters.Request(parameters=parameters)
        answer = self.client.call("autocalib_simulator/set_parameters", request, SetParameters, PATIENCE)
        assert all(result.successful for result in answer.results)

    def latest(self, message_type, topic, condition=lambda message: True):
        """The first message on a topic that meets the condition."""
        messages = []
        subscription = MatchedSubscription(self.node, message_type, topic, messages.append)
        self.wait(lambda: any(map(condition, messages)), topic)
        subscription.close()
        return next(filter(condition, messages))

    def speeds(self, since):
        """Times after `since`, and the fastest joint's speed over the 40 ms before each."""
        t, q = map(np.array, zip(*self.states, strict=True))
        speed = np.abs(q[4:] - q[:-4]).max(axis=1) / 0.04
        return t[4:][t[4:] > since], speed[t[4:] > since]

    def wait_for_motion(self):
        """Return early in a segment, with the robot at speed."""
        self.pass_time(0.1)
        self.wait(lambda: not self.status.busy or self.speeds(self.now - 0.015)[1].min() > 0.3, "motion")
        assert self.status.busy, self.status.message

    def motion_after(self, since, watch):
        """For how long after `since` the robot still moved, having watched it for so long."""
        self.wait(lambda: self.now > since + watch)
        t, speed = self.speeds(since)
        return max(t[speed > 0.1], default=since) - since

    def end(self, name, number=signal.SIGKILL):
        """Signal a node, and return its process."""
        process = self.processes.processes.pop(name)
        process.send_signal(number)
        return process

    def restart(self, name):
        self.processes.start(self.specs[name])
        if name == "solver":  # the old one's last status may still be queued, with its count of jobs
            self.wait(lambda: self.status and self.status.job == 0, "the new solver's status")


@contextmanager
def live_rig(folder, *, namespace="", remappings=(), only=None, more=(), sim=None, watch=False, **changes):
    """Run the tiny humanoid, whose description comes from its topic. Every node must exit cleanly."""
    config = write_config(folder, **changes)
    # Four postures calibrate a rough robot poorly, and most of these tests are about the run.
    urdf = str(share_path("urdf", "humanoid.urdf.xacro"))
    hidden = {"preset": "tiny", "urdf": urdf, "roughness": 0.0, **(sim or {})}
    specs = node_list(
        config,
        sim="builtin",
        namespace=namespace,
        remappings=remappings,
        output=folder / "runs",
        watch=watch,
        sim_parameters=hidden,
    )
    specs += [replace(specs[-1], name=name, parameters={"config": str(config)}) for name in more]
    started = [spec for spec in specs if only is None or spec.name in only]
    with ExitStack() as stack:
        processes = stack.enter_context(NodeProcesses(started, folder / "logs"))
        node = stack.enter_context(temporary_node("test", ros_arguments({}, namespace, remappings)))
        yield LiveRig(config, specs, processes, SolverClient(node))
    for name, process in processes.processes.items():
        log = (folder / "logs" / f"{name}.log").read_text()
        assert (process.returncode, "Traceback" in log) == (0, False), f"{name}: {log}"
