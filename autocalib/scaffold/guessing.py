"""Guesses from names and from the tree's shape, for what cannot be seen."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from autocalib.robot.model import Joint, Robot
from autocalib.scaffold.survey import words

_NOT_AN_ARM = re.compile(
    r"finger|thumb|gripper|knuckle|hand$|wheel|caster|leg|hip|knee|ankle|foot|head", re.IGNORECASE
)
_TARGET_WORDS = {"marker", "checkerboard", "chessboard", "fiducial"}
_FILLER = {
    "",
    "link",
    "frame",
    "optical",
    "image",
    "raw",
    "rect",
    "compressed",
    "data",
    "controller",
    "joint",
}
_SHORTEST_ARM = 3  # joints


def target_links(robot: Robot, sensors: Collection[str]) -> list[str]:
    """Return the links that are named as targets, or else the wrists that some sensor does not ride on."""
    if named := [link for link in robot.links if _TARGET_WORDS & words(link)]:
        return named

    def is_arm(joint: Joint) -> bool:
        return joint.name in robot.actuated and not _NOT_AN_ARM.search(joint.name)

    links = [joint.child for joint in robot.joints.values() if is_arm(joint)]
    wrists = [link for link in links if robot.subtree(link).intersection(links) == {link}]
    return [
        wrist
        for wrist in wrists
        if any(sum(map(is_arm, robot.joints_between(own, wrist)[1])) >= _SHORTEST_ARM for own in sensors)
    ]


def short_names(paths: Sequence[str], fallback: str) -> list[str]:
    """Return a distinct name for each topic or link: its words, less those that say nothing."""
    parts = [
        [w for w in re.split(r"[\W_]+", path, flags=re.ASCII) if w.lower() not in _FILLER] for path in paths
    ]
    common = set.intersection(*map(set, parts)) if len(parts) > 1 else set()
    names = ["_".join(dict.fromkeys(word for word in own if word not in common)) or fallback for own in parts]
    return [name if names.count(name) == 1 else f"{name}_{number}" for number, name in enumerate(names, 1)]


def most_alike(name: str, choices: Sequence[str]) -> str:
    """Return the choice that shares the most words with a name."""
    return max(choices, key=lambda choice: len(words(choice) & words(name)))


def joints_named_like(controller: str, robot: Robot) -> list[str]:
    """Return the joints whose names have all the words of a controller's."""
    own = words(controller.rpartition("/")[2]) - _FILLER - {"trajectory", "scaled", "position", "follow"}
    return [name for name in robot.actuated if own <= words(name)]


def as_globs(names: Sequence[str], others: Collection[str]) -> list[str]:
    """Return few patterns that match all the names, and none of the others."""
    patterns: list[str] = []
    for name in names:
        if not any(fnmatchcase(name, pattern) for pattern in patterns):
            prefixes = [name[: match.end()] for match in re.finditer("_", name)]
            fitting = [
                f"{prefix}*"
                for prefix in prefixes
                if not any(other.startswith(prefix) for other in others)
                and sum(own.startswith(prefix) for own in names) > 1
            ]
            widest = [
                glob
                for glob in fitting
                if all(fnmatchcase(n, glob) == fnmatchcase(n, fitting[0]) for n in names)
            ]
            patterns.append(widest[-1] if widest else name)
    return patterns
