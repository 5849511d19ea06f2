import cv2
import numpy as np
import pytest
from target_views import KEYS, SIZE, facing, picture, project, target

from autocalib.config import parse_config
from autocalib.errors import InputError
from autocalib.pipeline.detecting import load_recording
from autocalib.recording import videos
from autocalib.recording.model import Stream

POSES = [facing(spin=0.2 * number) for number in range(4)]
CONFIG = {
    "version": 1,
    "cameras": {"eye": {"frame": "rig", "estimate": ["intrinsics"]}},
    "targets": {"board": {"type": "checkerboard", "frame": "free", **KEYS["checkerboard"]}},
}


@pytest.fixture
def video(tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "clip.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 10, SIZE)
    for pose in POSES:
        writer.write(cv2.cvtColor(picture((target("checkerboard"), pose)), cv2.COLOR_GRAY2BGR))
    writer.release()
    return tmp_path / "clip.avi"


@pytest.mark.parametrize(
    ("table", "frames"),
    [
        (None, {0: 0, 1: 2}),
        ("sample,j\n3,0\n1,0", {0: 3, 1: 1}),
        ("t,j\n0,0\n1,0", {n / 10: n for n in range(4)}),
    ],
)
def test_frames_become_samples_or_times(video, monkeypatch, table, frames):
    monkeypatch.setattr(videos, "MOST_FRAMES", 2)
    if table:
        video.with_name("joints.csv").write_text(table)
    recording = load_recording(parse_config(CONFIG), None, video.parent if table else video)
    pixels = recording.streams[Stream("pixels", "eye", "board")]
    assert np.unique(pixels.t) == pytest.approx(sorted(frames))
    for t, frame in frames.items():
        rows = pixels.values[np.isclose(pixels.t, t)]
        assert np.abs(rows[:, :2] - project(POSES[frame], rows[:, 2:])).max() < 0.3


def test_a_file_that_is_no_video_is_named(tmp_path):
    (tmp_path / "clip.mp4").write_bytes(bytes(100))
    with pytest.raises(InputError, match=r"clip\.mp4: is not a video"):
        load_recording(parse_config(CONFIG), None, tmp_path)
