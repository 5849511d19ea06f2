"""Progress on standard error: a bar on a terminal, and else a line for each stage."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 5.0  # s that a log stays silent


@contextmanager
def progress_display() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes what is being done, and the share of it that is finished."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(what: str, share: float) -> None:
            nonlocal last
            if time.monotonic() - last > _PATIENCE:
                last = time.monotonic()
                print(f"{what}: {share:.0%}", file=sys.stderr, flush=True)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda what, share: bar.update(task, description=what, completed=share)
