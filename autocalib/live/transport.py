"""Whether this computer lets Fast DDS deliver large best-effort images."""

from __future__ import annotations

import os
from pathlib import Path

SHARED_MEMORY = 512 * 1024  # bytes that a publisher has by default
SOCKET_BUFFER = 4 * 1024 * 1024  # bytes; as in nodes/fastdds_udp.xml

_KERNEL_LIMIT = Path("/proc/sys/net/core/rmem_max")


def uses_fast_dds() -> bool:
    """Whether the middleware is ROS 2's default one."""
    return "fastrtps" in (os.environ.get("RMW_IMPLEMENTATION") or "fastrtps")


def allows_large_buffers() -> bool:
    """Whether the kernel grants `SOCKET_BUFFER`. With Ubuntu's 208 kB, UDP does worse than shared memory."""
    try:
        return int(_KERNEL_LIMIT.read_text(encoding="ascii")) >= SOCKET_BUFFER
    except (OSError, ValueError):
        return False
