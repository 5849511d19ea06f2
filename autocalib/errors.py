"""The errors that users see."""

from __future__ import annotations

from collections.abc import Iterable


class AutocalibError(Exception):
    """A failure that is reported as one line, without a traceback."""

    exit_status = 1


class InputError(AutocalibError):
    """Something the user supplied is wrong: says where, what, and how to cure it."""

    exit_status = 2

    def __init__(self, source: object, problem: str, cure: str) -> None:
        super().__init__(str(source), problem, cure)
        self.source, self.problem, self.cure = str(source), problem, cure

    def __str__(self) -> str:
        return f"{self.source}: {self.problem.rstrip('.')}. {self.cure}"


class RunAbortedError(AutocalibError):
    """A live run was stopped before it had a result."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the cure for a wrong name: the nearest known one, or else the choices."""
    import difflib  # only a mistake needs it

    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not choices:
        return "Define it, or remove what refers to it."
    return f"Use one of: {', '.join(choices[:16])}{', ...' if len(choices) > 16 else '.'}"
