"""Which pairs of shapes are checked, and how far apart each must stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from itertools import combinations

import numpy as np

from autocalib.config import Config
from autocalib.errors import InputError, suggest
from autocalib.files.text import read_text
from autocalib.geometry import Array, invert
from autocalib.planning.collision.body import Body
from autocalib.robot.collision.meshes import find_file
from autocalib.robot.model import Robot
from autocalib.robot.xml import parse_xml

FLOOR = "floor"
TOUCHING = 0.0005  # m
_GRIPPER_JOINTS = 2  # between the fingers of a closed gripper
_LISTED = 6
_SURVEYED_POSTURES = 120
_RARELY = 0.05  # a pair that parts in a smaller share of all postures overlaps by design


@dataclass(frozen=True, eq=False)
class Pairs:
    """P pairs of `shapes` (P, 2), with their `margins` (P,) in m and their `Body.closing_rates` (P, n)."""

    shapes: Array
    margins: Array
    rates: Array
    notes: tuple[str, ...]

    def only(self, kept: Array) -> Pairs:
        """Return the pairs of a mask (P,)."""
        return Pairs(self.shapes[kept], self.margins[kept], self.rates[kept], self.notes)


def choose_pairs(config: Config, body: Body, carrying: Array) -> Pairs:
    """Return the pairs that the owned joints can bring together, but those that touch by design.

    `carrying` is the mask (n,) of the joints that carry a sensor or target.
    """
    robot, shapes = body.space.robot, body.shapes
    excused = _excused(config, robot, {shape.name for shape in shapes})
    shaped = {shape.link for shape in shapes if shape.kind == "link"}

    @cache
    def separation(link_a: str, link_b: str) -> tuple[int, int]:
        """Count the movable joints and the links with shapes that lie between two links."""
        joints = [joint for branch in robot.joints_between(link_a, link_b) for joint in branch]
        links = {link for joint in joints for link in (joint.parent, joint.child)} - {link_a, link_b}
        return sum(joint.is_movable for joint in joints), len(links & shaped)

    T_root_shape = body.place(_surveyed_postures(body))
    found = []
    for (a, first), (b, second) in combinations(enumerate(shapes), 2):
        joints, links = separation(first.link, second.link)
        kinds = {first.kind, second.kind}
        is_hinged = kinds == {"link"} and joints == 1 and links == 0
        if is_hinged or frozenset((first.name, second.name)) in excused:
            continue
        rates = body.closing_rates(a, b) * body.space.is_owned
        if rates.any() and not (second.is_half_space and _keeps_its_height(body, T_root_shape, a, b)):
            is_solid = not kinds & {"keep_out", "assumed"}
            drivers = np.flatnonzero(body.closing_rates(a, b))
            is_gripper = len(drivers) <= _GRIPPER_JOINTS and not carrying[drivers].any()
            is_neighbour = is_solid and (is_gripper or (kinds == {"link"} and (links == 0 or joints == 1)))
            # Hulls overlap where the parts do not, so only true shapes can show that they are meant to.
            is_true = body.is_exact or not body.is_mesh[[a, b]].any()
            found.append(((a, b), rates, is_neighbour, is_true and is_solid))
    if not found:
        return Pairs(np.zeros((0, 2), int), np.zeros(0), np.zeros((0, len(body.space.names))), ())
    pairs, rates, are_neighbours, may_overlap = map(np.array, zip(*found, strict=True))
    is_guessed = np.array([shape.kind in ("target", "assumed") and shape.name != FLOOR for shape in shapes])
    margin = config.motion.margin + config.motion.pose_margin * is_guessed[pairs].any(axis=1)
    widest, touch_at_start = _survey(body, T_root_shape, pairs, margin)
    by_design = may_overlap & ((widest < TOUCHING) | (touch_at_start & are_neighbours))
    names = sorted({f"{shapes[a].name} and {shapes[b].name}" for a, b in pairs[by_design]})
    notes = [f"Shapes that overlap by design are not checked: {abridged(names)}."] if names else []
    margins = np.clip(widest / 2, TOUCHING / 2, margin)
    return Pairs(pairs[~by_design], margins[~by_design], rates[~by_design], tuple(notes))


def abridged(names: Sequence[str]) -> str:
    """Return a list for a note, cut short if it is long."""
    return "; ".join(names[:_LISTED]) + (f"; and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _surveyed_postures(body: Body) -> Array:
    """Return the start, then postures all over the URDF's limits.

    Within narrower ones, a real collision could pass for design.
    """
    space = body.space
    joints = [space.robot.joints[name] for name in space.names]
    lower, upper = np.nan_to_num([[j.lower, j.upper] for j in joints], neginf=-np.pi, posinf=np.pi).T
    drawn = np.random.default_rng(0).uniform(lower, upper, (_SURVEYED_POSTURES, len(joints)))
    return np.vstack([space.start, drawn])


def _keeps_its_height(body: Body, T_root_shape: Array, shape: int, plane: int) -> bool:
    """Whether a shape only ever moves along a plane, as a turning shoulder does above the table."""
    T_plane_shape = invert(T_root_shape[:, plane]) @ T_root_shape[:, shape]
    return bool(np.ptp(body.hull_heights(T_plane_shape, np.full(len(T_plane_shape), shape))) < TOUCHING)


def _survey(body: Body, T_root_shape: Array, pairs: Array, margin: Array) -> tuple[Array, Array]:
    """Return how wide each pair's gap gets (infinite if it is mostly clear), and which touch at the start."""
    count = len(T_root_shape)
    at, pair = np.indices((count, len(pairs))).reshape(2, -1)
    enough, tolerance = 2 * margin[pair], np.full(len(at), TOUCHING / 5)
    gaps = body.hull_gaps(T_root_shape, at, pairs[pair], enough, tolerance).reshape(count, -1)
    is_tight = (np.median(gaps[1:], axis=0) < 1.25 * margin) & (gaps[0] < 2 * margin)
    is_doubtful = (gaps < 2 * margin) & is_tight
    is_doubtful[0] |= gaps[0] < TOUCHING
    for row, column in zip(*np.nonzero(is_doubtful & body.can_refine(pairs)), strict=True):
        gaps[row, column] = body.exact_gap(T_root_shape[row], *pairs[column])
    widest = np.where(is_tight, np.maximum(np.quantile(gaps[1:], 1 - _RARELY, axis=0), gaps[0]), np.inf)
    return widest, gaps[0] < TOUCHING


def _excused(config: Config, robot: Robot, shaped: set[str]) -> set[frozenset[str]]:
    known = shaped | robot.links.keys() | config.targets.keys()

    def matching(pattern: str) -> list[str]:
        names = [name for name in known if name == pattern or fnmatchcase(name, pattern)]
        if not names:
            problem = f"motion.may_touch: '{pattern}' matches no link, target or keep-out box"
            raise InputError(config.path, problem, suggest(pattern, known))
        return names

    excused = _read_srdf(config, robot) if config.motion.srdf else set()
    for first, second in config.motion.may_touch:
        seconds = matching(second)
        excused |= {frozenset((a, b)) for a in matching(first) for b in seconds}
    return excused


def _read_srdf(config: Config, robot: Robot) -> set[frozenset[str]]:
    address = config.motion.srdf or ""
    path = find_file(address, [config.path, robot.source]) if "://" in address else config.resolve(address)
    if path is None:
        cure = "Source the workspace that holds it, or give its path."
        raise InputError(config.path, f"motion.srdf: '{address}' was not found", cure)
    root = parse_xml(read_text(path), path)
    if root.tag != "robot" or any(child.tag.startswith("xacro:") for child in root.children):
        raise InputError(path, "is not a plain SRDF", "Give MoveIt's .srdf file; expand a xacro first.")

    def listed(tag: str) -> set[frozenset[str]]:
        return {frozenset(e.attributes.get(key, "") for key in ("link1", "link2")) for e in root.all(tag)}

    # An SRDF often covers more variants of the robot than the URDF does, so unknown links are no mistake.
    silenced = [element.attributes.get("link", "") for element in root.all("disable_default_collisions")]
    by_default = {frozenset((link, other)) for link in silenced for other in robot.links}
    return (by_default - listed("enable_collisions")) | listed("disable_collisions")
