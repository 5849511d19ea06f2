from types import SimpleNamespace

import numpy as np
import pytest

from autocalib.errors import InputError
from autocalib.recording.detections import Detection, decode, encode

RNG = np.random.default_rng(0)
DETECTIONS = [
    Detection("brett_ü", RNG.uniform(0, 1e3, (5, 2)), RNG.normal(size=(5, 3)), RNG.random(5), 0.75),
    Detection("m", RNG.uniform(0, 1e3, (1, 2)), np.zeros((1, 3)), RNG.random(1), 0.5),
]


def cloud_of(detections):
    cloud = SimpleNamespace(data=b"")
    encode(detections, cloud, SimpleNamespace)
    return cloud


@pytest.mark.parametrize("count", [0, 1, 2])
def test_round_trip_is_exact(count):
    decoded = decode(cloud_of(DETECTIONS[:count]))
    np.testing.assert_equal([vars(one) for one in decoded], [vars(one) for one in DETECTIONS[:count]])


def test_what_rclpy_sends_is_read_without_ros():
    serialization = pytest.importorskip("rclpy.serialization")
    from sensor_msgs.msg import PointCloud2, PointField

    from autocalib.recording.bags.bag import standard_types

    cloud = PointCloud2()
    encode(DETECTIONS, cloud, PointField)
    read = standard_types().deserialize_cdr(
        serialization.serialize_message(cloud), "sensor_msgs/msg/PointCloud2"
    )
    np.testing.assert_equal([vars(one) for one in decode(read)], [vars(one) for one in DETECTIONS])


def test_other_clouds_damage_and_later_versions_are_refused():
    good = vars(cloud_of(DETECTIONS))
    changes = {
        "no field 'u'": {"fields": good["fields"][2:5]},
        "damaged": {"data": good["data"][:-1]},
        "version 9": {"data": good["data"][:56] + b"\x09" + good["data"][57:]},
    }
    for problem, change in changes.items():
        with pytest.raises(InputError, match=problem):
            decode(SimpleNamespace(**good | change))


def test_a_damaged_name_is_no_crash():
    cloud = cloud_of(DETECTIONS)
    cloud.data = cloud.data[:57] + b"\xff" + cloud.data[58:]
    assert decode(cloud)[0].target.startswith("\ufffd")
    for key, value in (("count", 2**32 - 1), ("offset", 2**31 - 1)):
        cloud = cloud_of(DETECTIONS)
        setattr(cloud.fields[-1], key, value)
        with pytest.raises(InputError, match="damaged"):
            decode(cloud)
