"""The detector's images by cv_bridge, against our own decoder.

Debian's cv_bridge is built for the system's Python and numpy 1, so it runs in a process of its own.
"""

import pickle
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from autocalib.errors import InputError
from autocalib.nodes import image_bridge
from autocalib.recording.images import decode_image

SYSTEM_PYTHON = "/usr/bin/python3"
CHANNELS = {"mono8": 1, "rgb8": 3, "bgr8": 3, "rgba8": 4, "bgra8": 4}
CHANNELS |= {f"bayer_{mosaic}8": 1 for mosaic in ("rggb", "bggr", "gbrg", "grbg")}
CONVERT = """
import pickle, sys
from cv_bridge import CvBridge
images = pickle.load(sys.stdin.buffer)
pickle.dump([CvBridge().imgmsg_to_cv2(image, "mono8").tobytes() for image in images], sys.stdout.buffer)
"""


def image(encoding, channels, padding=0, cut=0):
    step = 64 * channels + padding
    data = np.random.default_rng(0).integers(256, size=48 * step - cut, dtype=np.uint8).tobytes()
    return SimpleNamespace(encoding=encoding, height=48, width=64, step=step, is_bigendian=0, data=data)


def system_python(program, given=b""):
    return subprocess.run([SYSTEM_PYTHON, "-I", "-c", program], input=given, capture_output=True, check=False)


def test_our_decoder_agrees_with_cv_bridge_on_all_that_it_is_given():
    if not Path(SYSTEM_PYTHON).exists() or system_python("import cv_bridge").returncode:
        pytest.skip("the system's Python has no cv_bridge: apt install python3-cv-bridge")
    images = [image(*entry) for entry in CHANNELS.items()]
    converted = system_python(CONVERT, pickle.dumps(images))
    assert converted.returncode == 0, converted.stderr.decode()
    for message, grey in zip(images, pickle.loads(converted.stdout), strict=True):
        difference = np.frombuffer(grey, np.uint8).reshape(48, 64).astype(int) - decode_image(message)
        assert np.abs(difference).max() <= 1, message.encoding


def test_cv_bridge_gets_the_plain_images_and_we_the_rest(monkeypatch):
    monkeypatch.setattr(image_bridge, "_bridge", lambda: SimpleNamespace(imgmsg_to_cv2=lambda *_: "bridged"))
    assert {image_bridge.grey_image(image(*entry), "topic") for entry in CHANNELS.items()} == {"bridged"}
    for message in (image("rgb8", 3, padding=4), image("mono16", 2), image("yuv422_yuy2", 2)):
        np.testing.assert_array_equal(image_bridge.grey_image(message, "topic"), decode_image(message))
    with pytest.raises(InputError, match="truncated"):
        image_bridge.grey_image(image("rgb8", 3, cut=100), "topic")
