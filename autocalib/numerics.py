"""Setting the process up for many operations on arrays of a few megabytes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

_LARGEST_REUSED = 31 << 20  # bytes; glibc's limit is 32 MiB


def reuse_freed_arrays() -> None:
    """Keep the memory of freed arrays for the next ones.

    glibc gives freed memory back to the kernel, which must clear it for the next array: a quarter of a fit's
    time. It keeps up to twice the largest block that was ever freed; see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_LARGEST_REUSED, np.uint8)  # freed at once, and never touched


@contextmanager
def small_arrays() -> Iterator[None]:
    """Compute on one thread, so that no result depends on the cores, and reuse the memory of freed arrays."""
    reuse_freed_arrays()
    with threadpool_limits(1):
        yield
