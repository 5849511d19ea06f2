"""Which nodes make up a calibration: one list for the launch file, `autocalib up` and `autocalib demo`."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from autocalib.config import load_config
from autocalib.errors import InputError, suggest
from autocalib.share import share_path

SIMULATORS = {"builtin": "simulator", "gazebo": "gazebo_bridge", "handheld": "handheld_simulator"}
"""The node behind each value of `sim`."""

Parameters = dict[str, "str | int | float | bool"]


@dataclass(frozen=True)
class NodeSpec:
    """One process: a module of autocalib.nodes, which is also the name of its executable."""

    name: str
    parameters: Parameters = field(default_factory=dict)
    namespace: str = ""
    remappings: tuple[str, ...] = ()
    """Rules `from:=to`."""

    def command(self) -> list[str]:
        """Return the command line that runs it without `ros2 run`."""
        arguments = ros_arguments(self.parameters, self.namespace, self.remappings)
        return [sys.executable, "-m", "autocalib.nodes", self.name, "--ros-args", *arguments]


def ros_arguments(parameters: Parameters, namespace: str = "", remappings: Sequence[str] = ()) -> list[str]:
    """Return what follows `--ros-args`."""
    namespace = _checked_namespace(namespace)
    arguments = []
    for rule in (*([f"__ns:=/{namespace}"] if namespace else []), *remappings):
        arguments += ["-r", rule]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]  # JSON is YAML
    return arguments


def _checked_namespace(namespace: str) -> str:
    if not re.fullmatch(r"/?([A-Za-z_]\w*/)*([A-Za-z_]\w*)?", namespace, re.ASCII):
        raise InputError("namespace", f"'{namespace}' is not a ROS name", "Use letters, digits and '_'.")
    return namespace.strip("/")


def shipped_config(robot: str = "humanoid", *, quick: bool = False, sim: str = "builtin") -> Path:
    """Return the most specific of `<robot>[_gazebo][_quick].yaml` that ships."""
    stems = [f"{robot}_{sim}", robot]
    names = [f"{stem}{suffix}.yaml" for stem in stems for suffix in (("_quick", "") if quick else ("",))]
    for name in names:
        if share_path("config", name).is_file():
            return share_path("config", name)
    raise InputError(share_path("config"), f"has no {robot}.yaml", "Choose another robot.")


def node_list(
    config: Path | None,
    *,
    sim: str = "false",
    use_sim_time: bool | None = None,
    namespace: str = "",
    output: Path | None = None,
    ui: bool = False,
    joint_corrector: bool = False,
    watch: bool = False,
    remappings: tuple[str, ...] = (),
    sim_parameters: Parameters | None = None,
) -> list[NodeSpec]:
    """Return the nodes to start, having checked the config. `use_sim_time` is by default on with `sim`."""
    sim, namespace = sim.lower(), _checked_namespace(namespace)
    if sim not in ("false", *SIMULATORS):
        raise InputError("sim", f"'{sim}' is not known", suggest(sim, ["false", *SIMULATORS]))
    if config is None and sim == "false":
        cure = "Give a config (autocalib init writes one), or try the simulated robot with sim 'builtin'."
        raise InputError("config", "is missing", cure)
    robot = "handheld" if sim == "handheld" else "humanoid"
    path = (config or shipped_config(robot, quick=True, sim=sim)).expanduser().absolute()
    settings = load_config(path)
    use_sim_time = sim != "false" if use_sim_time is None else use_sim_time
    shared: Parameters = {"config": str(path), "use_sim_time": use_sim_time}

    nodes: dict[str, Parameters] = {}
    if sim != "false":
        nodes[SIMULATORS[sim]] = {"config": str(path), "clock": use_sim_time, **(sim_parameters or {})}
    if any(camera.topic for camera in settings.cameras.values()):
        nodes["detector"] = {**shared, "watch": True} if watch else shared
    nodes["recorder"] = shared
    # These keep no robot time, and /clock would only wake them.
    nodes["solver"] = {"config": str(path), **({"output": str(output.absolute())} if output else {})}
    if watch:
        nodes["watcher"] = nodes["solver"]
    if joint_corrector:
        nodes["joint_corrector"] = {"config": str(path)}
    if ui:
        nodes["ui"] = {"config": str(path)}
    return [NodeSpec(name, parameters, namespace, remappings) for name, parameters in nodes.items()]
