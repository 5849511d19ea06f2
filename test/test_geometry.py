import cv2
import numpy as np
import pytest

from autocalib import geometry

RNG = np.random.default_rng(0)
VECTORS = np.vstack([RNG.normal(size=(50, 3)), np.zeros(3), [1e-9, 0, 0], [0, 3.14, 0]])


def test_rotation_vectors_agree_with_opencv():
    expected = np.array([cv2.Rodrigues(vector)[0] for vector in VECTORS])
    np.testing.assert_allclose(geometry.rotation_from_vector(VECTORS), expected, atol=1e-12)
    np.testing.assert_allclose(
        geometry.rotation_from_vector(geometry.vector_from_rotation(expected)), expected, atol=1e-9
    )


def test_left_jacobian_matches_finite_differences():
    step = 1e-7 * RNG.normal(size=VECTORS.shape)
    turn = geometry.rotation_from_vector(VECTORS + step) @ geometry.rotation_from_vector(-VECTORS)
    predicted = geometry.rotate(geometry.left_jacobian(VECTORS), step)
    np.testing.assert_allclose(geometry.vector_from_rotation(turn), predicted, atol=1e-12)


@pytest.mark.parametrize("pitch", [1.1, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_rpy_is_urdfs_and_survives_gimbal_lock(pitch):
    about = [
        cv2.Rodrigues(axis * angle)[0] for axis, angle in zip(np.eye(3), (2.0, pitch, -2.5), strict=True)
    ]
    R = about[2] @ about[1] @ about[0]
    np.testing.assert_allclose(geometry.rotation_from_rpy([2.0, pitch, -2.5]), R, atol=1e-12)
    np.testing.assert_allclose(geometry.rotation_from_rpy(geometry.rpy_from_rotation(R)), R, atol=1e-11)


def test_transforms_round_trip():
    T = geometry.transform_from_vector(RNG.normal(size=(20, 6)))
    np.testing.assert_allclose(geometry.invert(T), np.linalg.inv(T), atol=1e-12)
    np.testing.assert_allclose(
        geometry.transform_from_xyz_xyzw(geometry.xyz_xyzw_from_transform(T)), T, atol=1e-12
    )
    points = RNG.normal(size=(9, 3))
    np.testing.assert_allclose(geometry.align_points(geometry.apply(T[0], points), points), T[0], atol=1e-12)
