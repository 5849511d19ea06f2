"""Long computations beside a node's loop."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from threading import Event, Thread
from typing import Protocol, TypeVar

from autocalib.live.protocol import CancelledError

Value = TypeVar("Value")
Progress = Callable[[str, float], None]
"""Is told what is being done, and how much of it is, from 0 to 1."""

_PROGRESS_PERIOD = 0.2


class Ticking(Protocol):
    """A node's loop, for blocking code to turn while it waits."""

    def tick(self) -> None:
        """Wait a few ms, then take in what has come."""

    def raise_if_stopped(self) -> None:
        """Raise RunAbortedError if the job was cancelled, or something that it depends on has failed."""


def compute(
    loop: Ticking,
    work: Callable[[Progress], Value],
    show: Callable[[str, float], object] | None = None,
    *,
    stoppable: bool = True,
) -> Value:
    """Run work in a thread while the loop turns; `show` gets its progress in the caller's thread.

    A stop is raised at once. The work then ends when it next tells its progress.
    """
    outcome: Future[Value] = Future()
    abandoned = Event()
    latest: tuple[str, float] | None = None

    def progress(what: str, done: float) -> None:
        nonlocal latest
        if abandoned.is_set():
            raise CancelledError("Cancelled.")
        latest = what[:1].upper() + what[1:], done

    def run() -> None:
        try:
            outcome.set_result(work(progress))
        except Exception as error:  # noqa: BLE001 (raised again in the caller's thread)
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    due = 0.0
    try:
        while not outcome.done():
            loop.tick()
            if stoppable:
                loop.raise_if_stopped()
            if show and latest and time.monotonic() > due:
                due = time.monotonic() + _PROGRESS_PERIOD
                show(*latest)
    finally:
        abandoned.set()
    if stoppable:
        loop.raise_if_stopped()
    return outcome.result()
