"""Image messages as grey pictures: through cv_bridge where that is installed, else as offline."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from typing import Any

from autocalib.geometry import Array
from autocalib.recording.images import check_size, decode_image

# cv_bridge divides 16 bits by 257, which leaves little of a 10-bit or thermal image. Ours stretches those.
_EIGHT_BITS = re.compile(r"(mono|rgba?|bgra?|bayer_[rgb]{4})8")


def grey_image(message: Any, source: str) -> Array:
    """Return a sensor_msgs Image or CompressedImage as (height, width) uint8. Errors name `source`."""
    if _is_plain(message) and (bridge := _bridge()) is not None:
        check_size(message.width, message.height, source)
        # What cv_bridge cannot read, ours can, or else says what is wrong with it.
        with suppress(TypeError, ValueError, RuntimeError):
            grey: Array = bridge.imgmsg_to_cv2(message, "mono8")
            return grey
    return decode_image(message, source)


def _is_plain(message: Any) -> bool:
    """Whether an image has 8 bits a channel and unpadded rows: older cv_bridges ignore `step`."""
    encoding = getattr(message, "encoding", "")
    if not _EIGHT_BITS.fullmatch(encoding):
        return False
    channels = 1 if encoding.startswith(("mono", "bayer")) else len(encoding) - 1
    return bool(
        0 < message.step == channels * message.width
        and len(message.data) == message.height * message.step > 0
    )


@cache
def _bridge() -> Any:
    try:
        from cv_bridge import CvBridge
        from cv_bridge.boost import cv_bridge_boost  # noqa: F401 (fails under another numpy than its own)
    except (ImportError, AttributeError, SystemError):
        return None
    return CvBridge()
