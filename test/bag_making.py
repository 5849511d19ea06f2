"""Messages and bags made with rosbags, which shares no code with the readers under test."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from autocalib.recording.detections import Detection, encode

TYPES = get_typestore(Stores.ROS2_JAZZY)
T0 = 1_700_000_000


def make(name, /, **fields):
    package, _, kind = name.partition("/")
    return TYPES.types[f"{package}/msg/{kind}"](**fields)


def ns(t):
    return T0 * 10**9 + round(t * 1e9)


def header(t, frame=""):
    sec, nanosec = (0, 0) if t is None else divmod(ns(t), 10**9)
    return make(
        "std_msgs/Header", stamp=make("builtin_interfaces/Time", sec=sec, nanosec=nanosec), frame_id=frame
    )


def xyz(kind, values):
    return make(f"geometry_msgs/{kind}", **dict(zip("xyzw", map(float, values), strict=False)))


def joint_state(t, names, position=(), effort=(), velocity=(), frame=""):
    arrays = {"position": position, "velocity": velocity, "effort": effort}
    arrays = {key: np.array(values, float) for key, values in arrays.items()}
    return make("sensor_msgs/JointState", header=header(t, frame), name=list(names), **arrays)


def imu(t, values, has_gyro=True, frame="imu_link"):
    return make(
        "sensor_msgs/Imu",
        header=header(t, frame),
        orientation=xyz("Quaternion", [0, 0, 0, 1]),
        orientation_covariance=np.full(9, -1.0),
        angular_velocity=xyz("Vector3", values[:3]),
        angular_velocity_covariance=np.full(9, 0.0 if has_gyro else -1.0),
        linear_acceleration=xyz("Vector3", values[3:]),
        linear_acceleration_covariance=np.zeros(9),
    )


def tracked(kind, t, values, parent="room", child="body"):
    point, rotation = xyz("Point", values[:3]), xyz("Quaternion", values[3:7])
    pose = make("geometry_msgs/Pose", position=point, orientation=rotation)
    uncertain = make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36))
    still = make("geometry_msgs/Twist", linear=xyz("Vector3", [0] * 3), angular=xyz("Vector3", [0] * 3))
    fields = {
        "geometry_msgs/PointStamped": {"point": point},
        "geometry_msgs/PoseStamped": {"pose": pose},
        "geometry_msgs/PoseWithCovarianceStamped": {"pose": uncertain},
        "geometry_msgs/TransformStamped": {
            "child_frame_id": child,
            "transform": make(
                "geometry_msgs/Transform", translation=xyz("Vector3", values[:3]), rotation=rotation
            ),
        },
        "nav_msgs/Odometry": {
            "child_frame_id": child,
            "pose": uncertain,
            "twist": make("geometry_msgs/TwistWithCovariance", twist=still, covariance=np.zeros(36)),
        },
    }
    return make(kind, header=header(t, parent), **fields[kind])


def static_transform(parent, child, values):
    stamped = tracked("geometry_msgs/TransformStamped", 0, values, parent, child)
    return make("tf2_msgs/TFMessage", transforms=[stamped])


def camera_info(frame="optical", f=500.0):
    return make(
        "sensor_msgs/CameraInfo",
        header=header(0, frame),
        width=640,
        height=480,
        distortion_model="plumb_bob",
        d=np.array([0.1, -0.2, 0, 0, 0]),
        k=np.array([f, 0, 320, 0, f, 240, 0, 0, 1.0]),
        r=np.eye(3).ravel(),
        p=np.array([f - 20, 0, 322, 0, 0, f - 10, 241, 0, 0, 0, 1.0, 0]),
        binning_x=0,
        binning_y=0,
        roi=make("sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
    )


def image(t=0, frame="optical"):
    sizes = {"height": 1, "width": 1, "step": 1, "is_bigendian": 0}
    return make(
        "sensor_msgs/Image", header=header(t, frame), encoding="mono8", data=np.zeros(1, np.uint8), **sizes
    )


def seen(target, pixels, points=None):
    pixels = np.array(pixels, float).reshape(-1, 2)
    points = np.zeros((len(pixels), 3)) if points is None else np.array(points, float)
    return Detection(target, pixels, points, np.ones(len(pixels)), 1.0)


def detections(t, *found):
    sizes = dict.fromkeys(["height", "width", "point_step", "row_step", "is_bigendian", "is_dense"], 0)
    cloud = make("sensor_msgs/PointCloud2", header=header(t), fields=[], data=np.zeros(0, np.uint8), **sizes)
    encode(found, cloud, TYPES.types["sensor_msgs/msg/PointField"])
    return cloud


def cdr(message, little_endian=True):
    return bytes(TYPES.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


def write_bag(path, messages, storage="mcap", compression=None):
    """Write (topic, receive time in s, message) as "mcap", "sqlite3" or "ros1", and return the bag's path."""
    store = TYPES
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
        )
        store.register({name: fields for name, fields in TYPES.fielddefs.items() if "robot_calib" in name})
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, t, message in messages:
            kind, data = message.__msgtype__, cdr(message)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                connections[topic], ns(t), TYPES.cdr_to_ros1(data, kind) if storage == "ros1" else data
            )
    return path
