"""Draw docs/images/humanoid.jpg and camera-view.jpg with the simulator's own renderer."""

from pathlib import Path

import cv2
import numpy as np

from autocalib.config import load_config
from autocalib.geometry import Array, invert, transform
from autocalib.lenses import Lens
from autocalib.robot.description import robot_for
from autocalib.robot.kinematics import link_poses
from autocalib.simulation.rendering import Renderer, Scenery, SimulatedCamera
from autocalib.simulation.world import TrueRobot

ROOT = Path(__file__).resolve().parent.parent
POSTURE = {
    "head_pan": 0.05,
    "head_tilt": 0.27,
    **{f"left_arm_{k}": q for k, q in enumerate((1.0, 0.1, 0.6, 1.25, -0.35, 0.25, -0.2), start=1)},
    **{f"right_arm_{k}": q for k, q in enumerate((-0.1, 0.35, 0.0, 1.1, 0.0, -0.4, -0.7), start=1)},
}


def looking(eye: Array, at: Array) -> Array:
    """Return T_root_camera for an upright camera."""
    forward = (at - eye) / np.linalg.norm(at - eye)
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    return transform(np.column_stack([right, np.cross(forward, right), forward]), eye)


def portrait(world: TrueRobot) -> Array:
    """Return the robot as a BGR image, drawn large and then shrunk to smooth its edges."""
    lens = Lens.from_terms("division", (1920, 1830), {"f": 3250, "cx": 960, "cy": 915})
    T_root_camera = looking(np.array([2.1, -1.1, 1.55]), np.array([0.1, 0, 1.03]))
    targets = world.poses(POSTURE, world.config.targets)
    in_camera = {name: np.stack([invert(T_root_camera) @ T] * 3) for name, T in targets.items()}
    image = np.zeros((1830, 1920, 3), np.uint8)
    Renderer(Scenery(world, 0.003), lens).draw(
        image, T_root_camera, link_poses(world.robot, POSTURE), in_camera
    )
    return cv2.resize(image[..., ::-1], (640, 610), interpolation=cv2.INTER_AREA)


def main() -> None:
    config = load_config(ROOT / "config" / "humanoid_quick.yaml")
    world = TrueRobot.nominal(config, robot_for(config))
    camera = SimulatedCamera(world, "left", Scenery(world), 1.5, np.random.default_rng(0))
    view = camera.image(world, {name: np.full(3, q) for name, q in POSTURE.items()})
    for name, image in (("humanoid", portrait(world)), ("camera-view", view)):
        cv2.imwrite(str(ROOT / "docs" / "images" / f"{name}.jpg"), image, [cv2.IMWRITE_JPEG_QUALITY, 85])


if __name__ == "__main__":
    main()
