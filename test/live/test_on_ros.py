"""The ROS plumbing in one process. TF and sync also run on tf2_ros and message_filters, if installed."""

from contextlib import closing
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy")

import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from live.live_rig import write_config
from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, Image, JointState
from sensor_msgs.srv import SetCameraInfo
from std_msgs.msg import Header, String

from autocalib.config import parse_config
from autocalib.errors import RunAbortedError
from autocalib.geometry import transform_from_origin
from autocalib.live.apply.applying import CAMERA, DESCRIPTION
from autocalib.live.status import STATUS_TOPIC
from autocalib.nodes import frames
from autocalib.nodes.capture import Capture
from autocalib.nodes.client import SolverClient, temporary_node
from autocalib.nodes.consumers import Consumers
from autocalib.nodes.joint_feed import JointFeed
from autocalib.nodes.qos import LATCHED, MatchedSubscription
from autocalib.nodes.solver import Solver
from autocalib.recording.bags.bag import open_bag

pytestmark = pytest.mark.live

PATIENCE = 60


@pytest.fixture
def node():
    with temporary_node("test", ["-r", "__ns:=/plumbing"]) as node:
        node.wait = partial(SolverClient(node).wait, what="a condition", timeout=PATIENCE)
        yield node


@pytest.fixture(params=["bare", "upstream"])
def either_way(request, monkeypatch):
    if request.param == "bare":
        monkeypatch.setattr(frames, "tf2_ros", None)
        monkeypatch.setattr(frames, "message_filters", None)
    elif frames.tf2_ros is None or frames.message_filters is None:
        pytest.skip("tf2_ros and message_filters are not installed")


def header(t):
    return Header(stamp=Time(sec=int(t), nanosec=round(t % 1 * 1e9)))


def test_a_late_listener_finds_a_drivers_frame_and_hears_it_change(node, either_way):
    T_link_body, T_body_optical = (transform_from_origin(x, x) for x in ([0.1, 0.7, -1.2], [1.0, -0.4, 2.0]))
    publisher = frames.StaticFrames(node)
    rest = {"body": ("link", T_link_body), "link": ("base", T_link_body), "stray": ("map", np.eye(4))}
    publisher.publish(rest | {"optical": ("body", np.eye(4))})
    with closing(frames.FrameListener(node)) as listener:

        def found():
            return listener.attach(["optical", "stray", "absent"], {"base", "link"})

        node.wait(found)
        publisher.publish(rest | {"optical": ("body", T_body_optical)})
        node.wait(lambda: np.allclose(found()["optical"][1], T_body_optical))
        parents = {name: parent for name, (parent, _) in found().items()}
        assert parents == {"optical": "body", "body": "link", "stray": "map"}


def test_messages_are_paired_once_with_the_nearest_stamp(either_way):
    pairs = []
    first, second = frames.pair_by_stamp(lambda a, b: pairs.append((a.name[0], b.name[0])), 0.02)
    for inlet, t in (
        (first, 1.0),
        (first, 1.01),
        (second, 1.012),
        (second, 1.5),
        (first, 1.49),
        (first, 1.51),
    ):
        inlet(JointState(header=header(t), name=[str(t)]))
    assert pairs == [("1.01", "1.012"), ("1.49", "1.5")]


def test_a_subscription_follows_a_driver_that_restarts_with_another_qos(node):
    heard = []
    subscription = MatchedSubscription(node, None, "words", lambda message: heard.append(message.data))
    for word, qos in (("reliable", 10), ("best effort", qos_profile_sensor_data)):
        publisher = node.create_publisher(String, "words", qos)
        node.wait(lambda p=publisher, w=word: p.publish(String(data=w)) or w in heard)
        assert subscription.qos.reliability == publisher.qos_profile.reliability
        node.destroy_publisher(publisher)


def test_thinning_a_batch_keeps_every_publishers_newest_state(node):
    feed = JointFeed(node, parse_config({"version": 1, "effort_topics": ["efforts"]}))

    def states(t, names, position, effort=()):
        return serialize_message(JointState(header=header(t), name=names, position=[position], effort=effort))

    feed.add("efforts", [states(1.0, ["arm_a"], 9.0, [5.0])])
    batch = [states(1 + i / 1000, ["arm_a"], float(i), [-1.0]) for i in range(30)]
    batch.insert(3, states(1.0, ["arm_b"], 7.0, [2.0]))
    assert feed.add("joint_states", batch) == {"arm_a", "arm_b"}
    assert feed.history.latest() == {"arm_a": 29.0, "arm_b": 7.0}
    feed.add("joint_states", [states(2 + i / 100, ["slow"], 0.0) for i in range(30)])
    assert feed.history.period("slow") == pytest.approx(0.01)
    assert feed.history.efforts == {"arm_a": 5.0, "arm_b": 2.0}


@pytest.mark.parametrize("record_images", [False, True])
def test_trackers_extra_topics_and_on_request_images_are_recorded_whole(node, tmp_path, record_images):
    config = parse_config(
        {
            "version": 1,
            "cameras": {"eye": {"frame": "base", "topic": "eye/image"}},
            "trackers": {"mocap": {"frame": "base", "topics": {"hand": "hand/pose"}}},
            "run": {"record_images": record_images, "extra_topics": ["words"]},
        }
    )
    messages = {"eye/image": Image(), "hand/pose": PoseStamped(), "words": String()}
    publishers = {
        topic: node.create_publisher(type(message), topic, 500) for topic, message in messages.items()
    }
    wanted = [topic for topic in messages if record_images or topic != "eye/image"]
    with closing(Capture(node, config)) as capture:
        node.wait(lambda: all(publishers[topic].get_subscription_count() for topic in wanted))
        capture.start_recording(tmp_path, "<robot/>", {}, resume=False)
        for topic, message in [*messages.items()] * 20:
            publishers[topic].publish(message)
        node.wait(lambda: capture.poll() or all(capture.senses.inputs[topic].count == 20 for topic in wanted))
        capture.stop_recording()
    recorded = [topic for topic, _, _ in open_bag(tmp_path).messages(open_bag(tmp_path).topics)]
    assert {topic: recorded.count(f"/plumbing/{topic}") for topic in messages} == {
        topic: 20 * (topic in wanted) for topic in messages
    }
    assert capture.senses.observations["hand"] == 20


def consumers_for(node, timeout=PATIENCE, **settings):
    camera = {"frame": "base", "topic": "eye/image"}
    config = parse_config(
        {"version": 1, "cameras": {"eye": camera}, "apply": {"timeout": timeout, **settings}}
    )
    return Consumers(node, config, lambda: node.spinner.spin_once(timeout_sec=0.02))


def camera_driver(node, service, obeys=True):
    publisher = node.create_publisher(CameraInfo, "eye/camera_info", LATCHED)
    publisher.publish(CameraInfo(binning_x=2))
    received = []

    def set_info(request, response):
        received.append(request.camera_info)
        if obeys:
            publisher.publish(request.camera_info)
        response.success = True
        return response

    node.create_service(SetCameraInfo, service, set_info)
    return received


@pytest.mark.parametrize(
    ("service", "settings"),
    [("eye/set_camera_info", {}), ("~/set_camera_info", {}), ("odd", {"camera_services": {"eye": "odd"}})],
)
def test_a_cameras_service_is_found_under_each_of_its_usual_names(node, service, settings):
    received, consumers = camera_driver(node, service), consumers_for(node, **settings)
    consumers.write(CAMERA + "eye", consumers.read(CAMERA + "eye") | {"d": [0.5]})
    assert (list(received[0].d), received[0].binning_x) == ([0.5], 2)


def test_a_change_counts_only_once_it_shows_on_the_topic(node):
    camera_driver(node, "eye/set_camera_info", obeys=False)
    info = consumers_for(node).read(CAMERA + "eye")
    hasty = consumers_for(node, timeout=1.5)
    with pytest.raises(RunAbortedError, match=r"does not show it|does not answer|is not published"):
        hasty.write(CAMERA + "eye", hasty.read(CAMERA + "eye") | {"d": [0.5]})
    assert consumers_for(node).read(CAMERA + "eye") == info


def test_the_description_goes_to_the_named_node_whose_refusal_is_passed_on(node):
    def refuse(_request, response):
        response.results = [SetParametersResult(successful=False, reason="read only")]
        return response

    node.create_service(SetParameters, "keeper/set_parameters", refuse)
    with pytest.raises(
        RunAbortedError, match=r"keeper/set_parameters refused the robot description \(read only\)"
    ):
        consumers_for(node, description_node="keeper").write(DESCRIPTION, "<robot/>")


def test_the_solver_offers_every_service_before_its_status_can_be_seen(tmp_path):
    offered = {}

    class Observed(Solver):
        def create_publisher(self, message_type, topic, *arguments, **options):
            offered[topic] = {service.srv_name for service in self.services}
            return super().create_publisher(message_type, topic, *arguments, **options)

    rclpy.init(args=["--ros-args", "-p", f"config:={write_config(tmp_path)}", "-p", f"output:={tmp_path}"])
    try:
        solver = Observed()
        services = {service.srv_name for service in solver.services}
        solver.destroy_node()
    finally:
        rclpy.shutdown()
    assert "calibrate/apply" in services
    assert offered[STATUS_TOPIC] == services
