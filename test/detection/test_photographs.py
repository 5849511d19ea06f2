"""From real photographs to a result."""

from target_views import skip_unless_supported

from benchmarks.detector_photographs import hand_eye, leave_one_out, stereo_rms


def test_opencv_stereo(shared):
    assert stereo_rms(shared / "data") < 0.22


def test_hand_eye_with_wrist_poses(shared):
    skip_unless_supported("charuco")
    rms, photographs, corners = leave_one_out(*hand_eye(shared / "data", "intrinsics"))
    assert rms < 3.3
    assert photographs == 16
    assert corners > 370
