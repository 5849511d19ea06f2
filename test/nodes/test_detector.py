"""The detector as another process, on real ROS 2."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from sensor_msgs.msg import Image

from autocalib.recording.detections import decode
from benchmarks.detector_node import CAMERAS, MARKERS, Head

pytestmark = pytest.mark.live


@pytest.fixture
def start(tmp_path):
    heads = []

    def start(*options, **targets):
        heads.append(Head(tmp_path, (480, 360), *options, **targets))
        return heads[-1]

    yield start
    assert [head.close() for head in heads] == [0]


def test_each_image_is_answered_and_a_bad_one_is_reported_once(start):
    head, pictures = start("-p", "use_sim_time:=true"), []
    head.node.create_subscription(Image, "calibrate/debug/left", pictures.append, 10)
    pans = [0.0, 0.02, 0.04, 0.06]
    for frame, pan in enumerate(pans):
        head.send(10 + frame, pan, head.render(pan))
    head.until(lambda: all(len(head.answers[camera]) == len(pans) for camera in CAMERAS))
    for camera in CAMERAS:
        for frame, (pan, cloud) in enumerate(zip(pans, head.answers[camera], strict=True)):
            assert cloud.header.stamp.sec == 10 + frame
            found = {one.target: one.pixels[0] for one in decode(cloud)}
            assert found.keys() == MARKERS.keys()
            assert all(np.linalg.norm(found[name] - head.pixel(name, pan)) < 0.15 for name in MARKERS)

    for frame in range(4):
        image = Image(width=480, height=360, step=480, encoding="mono8" if frame % 2 else "h264")
        image.data.frombytes(bytes(1000 + frame))
        head.send(20 + frame, 0.06, image, ("right",))
    head.until(lambda: head.counts["right"]["frames"] == len(head.answers["right"]) == 8)
    assert head.counts["right"] == {"frames": 8, "detected": 4, "dropped": 0, "errors": 4}
    assert [decode(cloud) for cloud in head.answers["right"][4:]] == [[]] * 4
    log = head.log.read_text()
    assert (log.count("right/image:"), log.count("truncated"), log.count("'h264'")) == (2, 1, 1)

    image, sent = head.render(0.06), 4
    while not pictures:  # the debug topic may have connected late
        sent += 1
        head.send(30 + sent, 0.06, image, ("left",))
        head.until(lambda sent=sent: len(head.answers["left"]) == sent)
    colours = np.frombuffer(pictures[0].data, np.uint8).reshape(360, 480, 3).astype(int)
    assert np.sum(colours[..., 1] - colours[..., 2] > 80) > 100


def test_frames_that_come_too_fast_are_dropped_whole_and_counted(start):
    head = start(board={"type": "checkerboard", "frame": "free", "corners": [11, 8], "square_size": 0.03})
    image, sent = head.render(0.0), 0
    while not head.counts["left"]["dropped"]:
        for _ in range(24):  # more than may wait, and no more than the middleware holds
            sent += 1
            head.send(sent, 0.0, image, ("left",))
        head.until(lambda sent=sent: head.handled("left") == sent)
    head.until(lambda: len(head.answers["left"]) == head.counts["left"]["frames"])
    assert head.answers["left"][-1].header.stamp.sec == sent
    assert len(decode(head.answers["left"][-1])) == len(MARKERS)
