"""Drafting the targets, each from one line as typed at the prompt or after --target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from autocalib.config.loading import validate
from autocalib.config.section import FREE
from autocalib.config.targets import Target
from autocalib.errors import InputError, suggest
from autocalib.files.yaml_io import parse_yaml
from autocalib.robot.model import Robot
from autocalib.scaffold.guessing import most_alike, short_names, target_links
from autocalib.scaffold.outline import Outline

SYNTAX = "LINK [TYPE] [KEY=VALUE ...]"
EXAMPLES = ("wrist marker", "free checkerboard corners=9,6 square_size=0.025")

_BOARD = "checkerboard corners=9,6 square_size=0.025"
_QUARTER, _HALF = round(math.pi / 2, 4), round(math.pi, 4)
_FACING = {
    "+x": [0, _QUARTER, 0],
    "-x": [0, -_QUARTER, 0],
    "+y": [-_QUARTER, 0, 0],
    "-y": [_QUARTER, 0, 0],
    "+z": [0, 0, 0],
    "-z": [_HALF, 0, 0],
}


def add_targets(outline: Outline, given: Sequence[str]) -> None:
    """Add the targets of the given lines; with none, ask for them."""
    lines = dict.fromkeys(given, False) or _ask_for_lines(outline)
    targets = [parse_target(line, outline.survey.robot) for line in lines]
    sides = (
        short_names([keys["frame"] for _, keys in targets], "") if len(targets) > 1 else [""] * len(targets)
    )
    for (wanted, keys), side, is_guess in zip(targets, sides, lines.values(), strict=True):
        name = outline.mount("targets", wanted or f"{side}_{keys['type']}".strip("_"), keys)
        if is_guess:
            outline.doubt("targets", name, what="Its type, size and link are guesses.")
        for tracker, entry in outline.content.get("trackers", {}).items():
            topics = [outline.relative(seen.topic) for seen in outline.survey.trackers]
            entry["topics"][name] = most_alike(name, topics)
            if len(topics) > 1:
                outline.doubt("trackers", tracker, "topics", name, what=f"Or another of {', '.join(topics)}?")


def _default_lines(outline: Outline) -> list[str]:
    robot, detected = outline.survey.robot, outline.survey.detected
    links = target_links(robot, set(filter(None, outline.links.values()))) if robot else []
    standing = robot.root if robot and robot.actuated else FREE
    if detected:  # the recording has fixed the names
        return [
            f"{most_alike(name, links or [standing])} {'marker' if is_point else 'board'} name={name}"
            for name, is_point in detected.items()
        ]
    if "trackers" in outline.content:
        return [f"{link} body" for link in links or [standing]]
    return [f"{link} marker" for link in links] or [f"{standing} {_BOARD}"]


def _ask_for_lines(outline: Outline) -> dict[str, bool]:
    """Return a line for each target, and whether it is only a guess."""
    lines = {}
    for default in _default_lines(outline):
        question = f"Describe a target as {SYNTAX}, or type '-' for none. For example:\n  " + "\n  ".join(
            EXAMPLES
        )
        while (line := outline.ask(question, default)) and line != "-":
            try:
                parse_target(line, outline.survey.robot)
                break
            except InputError as error:
                question = str(error)
        if line != "-":
            lines[line or default] = line is None
    return lines


def parse_target(line: str, robot: Robot | None) -> tuple[str, dict[str, Any]]:
    """Return a target's name, if the line gives one, and its keys for the config.

    Besides the config's keys there are `name`, and `facing`: the link's axis that the print looks along.
    """
    source = Path(f"the target '{line}'")
    plain = [word for word in line.split() if "=" not in word]
    if len(plain) not in (1, 2):
        raise InputError(
            source, f"is not {SYNTAX}", f"Write it without spaces in a value, as '{EXAMPLES[0]}'."
        )
    link, kind = (*plain, "marker")[:2]
    if robot and link not in (*robot.links, FREE):
        raise InputError(source, f"'{link}' is not a link", suggest(link, robot.links))
    keys: dict[str, Any] = {"type": kind, "frame": link}
    for key, _, text in (word.partition("=") for word in line.split() if "=" in word):
        if key == "facing":
            if (axis := text if text[:1] in "+-" else f"+{text}") not in _FACING:
                raise InputError(source, f"'{text}' is not an axis", f"Use one of {', '.join(_FACING)}.")
            keys["rpy"] = _FACING[axis]
        else:
            keys[key] = parse_yaml(f"[{text.strip('[]')}]" if "," in text else text, source)
    name = str(keys.pop("name", ""))
    if link != FREE:
        keys.setdefault("estimate", ["pose"])
    validate(Target, keys, source)
    return name, keys
