"""Rotations and rigid transforms. Every function takes any leading batch shape.

``T_a_b`` is a 4×4 matrix that maps points from frame b to frame a. A twist is (angular, linear).
scipy's `Rotation` is the tests' oracle, and is not used here: importing it takes longer than a small fit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

GRAVITY = 9.81  # m/s², where nothing measures it
_IDENTITY = np.eye(3)


def cross(a: Array, b: Array) -> Array:
    """Return a × b along the last axis, with much less overhead than ``np.cross``."""
    first = a[..., 1] * b[..., 2] - a[..., 2] * b[..., 1]
    out = np.empty((*np.shape(first), 3), order="F" if np.isfortran(a) or np.isfortran(b) else "C")
    out[..., 0] = first
    out[..., 1] = a[..., 2] * b[..., 0] - a[..., 0] * b[..., 2]
    out[..., 2] = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return out


def skew(v: Array) -> Array:
    """Return the (..., 3, 3) matrices for which ``skew(v) @ w`` is v × w."""
    out = np.zeros((*v.shape, 3))
    out[..., 0, 1], out[..., 0, 2] = -v[..., 2], v[..., 1]
    out[..., 1, 0], out[..., 1, 2] = v[..., 2], -v[..., 0]
    out[..., 2, 0], out[..., 2, 1] = -v[..., 1], v[..., 0]
    return out


def _angle(vector: Array) -> Array:
    """Return rotation vectors' lengths (..., 1, 1), never quite zero, so that they can divide."""
    angle: Array = np.sqrt((vector * vector).sum(axis=-1) + 1e-60)
    return angle[..., None, None]


def rotation_from_vector(vector: ArrayLike) -> Array:
    """Return (..., 3, 3) rotations from (..., 3) rotation vectors in rad."""
    r = np.asarray(vector, float)
    angle, K = _angle(r), skew(r)
    R: Array = _IDENTITY + np.sin(angle) / angle * K + 2 * (np.sin(angle / 2) / angle) ** 2 * (K @ K)
    return R


def vector_from_rotation(R: Array) -> Array:
    """Return (..., 3) rotation vectors, no longer than π, from (..., 3, 3) rotations."""
    xyzw = quaternion_from_rotation(R)
    xyzw *= np.where(xyzw[..., 3:] < 0, -1.0, 1.0)
    half_sine = _angle(xyzw[..., :3])[..., 0]
    vectors: Array = xyzw[..., :3] * (2 * np.arctan2(half_sine, xyzw[..., 3:]) / half_sine)
    return vectors


def _outer_product_map() -> Array:
    """Return M (9, 16) such that R·M + I is 4·q·qᵀ, for a flattened R and its quaternion q = (x, y, z, w)."""
    R = np.eye(9).reshape(9, 3, 3)
    trace = np.trace(R, axis1=1, axis2=2)
    M = np.zeros((9, 4, 4))
    M[:, :3, :3] = R + R.transpose(0, 2, 1) - trace[:, None, None] * _IDENTITY
    M[:, 3, :3] = M[:, :3, 3] = (R - R.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]]
    M[:, 3, 3] = trace
    return M.reshape(9, 16)


_OUTER_PRODUCT = _outer_product_map()


def quaternion_from_rotation(R: Array) -> Array:
    """Return unit quaternions (..., 4), scalar last, from (..., 3, 3) rotations.

    Each row of 4·q·qᵀ is a multiple of q, and the one with the largest diagonal entry loses no digits.
    """
    outer = (R.reshape(-1, 9) @ _OUTER_PRODUCT).reshape(-1, 4, 4) + np.eye(4)
    rows = outer[np.arange(len(outer)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    xyzw: Array = rows / np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    return xyzw.reshape(*R.shape[:-2], 4)


def rotation_from_quaternion(xyzw: Array) -> Array:
    """Return (..., 3, 3) rotations from (..., 4) quaternions of any length but zero, scalar last."""
    length = np.linalg.norm(xyzw, axis=-1, keepdims=True)
    if not np.all(length > 0):
        raise ValueError("a quaternion is zero or not a number")
    unit = xyzw / length
    K = skew(unit[..., :3])
    R: Array = _IDENTITY + 2 * unit[..., 3, None, None] * K + 2 * (K @ K)
    return R


def left_jacobian(vector: Array) -> Array:
    """Return J (..., 3, 3) such that exp(r + dr) = exp(J dr) exp(r) to first order."""
    angle = _angle(vector)
    safe = np.maximum(angle, 1e-3)  # the coefficient is flat at zero, where its formula cancels
    K = skew(vector)
    cubic = (safe - np.sin(safe)) / safe**3
    J: Array = _IDENTITY + 2 * (np.sin(angle / 2) / angle) ** 2 * K + cubic * (K @ K)
    return J


def rotation_from_rpy(rpy: ArrayLike) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll), as URDF defines it, for (..., 3) angles in rad."""
    angles = np.asarray(rpy, float)
    (sr, sp, sy), (cr, cp, cy) = np.moveaxis(np.sin(angles), -1, 0), np.moveaxis(np.cos(angles), -1, 0)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def rpy_from_rotation(R: Array) -> Array:
    """Return URDF's roll, pitch and yaw (..., 3); they give back R exactly, even at a pitch of ±90°."""
    level = np.hypot(R[..., 0, 0], R[..., 1, 0])
    yaw = np.where(level > 1e-12, np.arctan2(R[..., 1, 0], R[..., 0, 0]), 0.0)
    sin, cos = np.sin(yaw), np.cos(yaw)
    roll = np.arctan2(sin * R[..., 0, 2] - cos * R[..., 1, 2], cos * R[..., 1, 1] - sin * R[..., 0, 1])
    return np.stack([roll, np.arctan2(-R[..., 2, 0], level), yaw], axis=-1)


def nearest_rotation(matrix: Array) -> Array:
    """Return the rotations closest to (..., 3, 3) matrices."""
    U, _, Vt = np.linalg.svd(matrix)
    U[..., 2] *= np.sign(np.linalg.det(U @ Vt))[..., None]
    R: Array = U @ Vt
    return R


def transform(R: Array, translation: ArrayLike) -> Array:
    """Assemble (..., 4, 4) transforms from rotations (..., 3, 3) and translations (..., 3)."""
    t = np.asarray(translation, float)
    T = np.zeros((*np.broadcast_shapes(R.shape[:-2], t.shape[:-1]), 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = R, t, 1.0
    return T


def transform_from_origin(xyz: ArrayLike, rpy: ArrayLike) -> Array:
    """Return T_parent_child for a URDF origin."""
    return transform(rotation_from_rpy(rpy), xyz)


def transform_from_vector(vector: Array) -> Array:
    """Return transforms from (..., 6): a translation in m, then a rotation vector in rad."""
    return transform(rotation_from_vector(vector[..., 3:]), vector[..., :3])


def vector_from_transform(T: Array) -> Array:
    """Invert ``transform_from_vector``."""
    return np.concatenate([T[..., :3, 3], vector_from_rotation(T[..., :3, :3])], axis=-1)


def transform_from_xyz_xyzw(pose: Array) -> Array:
    """Return transforms from (..., 7): a translation, then a quaternion with its scalar last."""
    return transform(rotation_from_quaternion(pose[..., 3:]), pose[..., :3])


def xyz_xyzw_from_transform(T: Array) -> Array:
    """Invert ``transform_from_xyz_xyzw``."""
    return np.concatenate([T[..., :3, 3], quaternion_from_rotation(T[..., :3, :3])], axis=-1)


def rotate(R: Array, vectors: Array) -> Array:
    """Apply rotations (..., 3, 3) to vectors (..., 3)."""
    rotated: Array = np.einsum("...ij,...j->...i", R, vectors)
    return rotated


def apply(T_a_b: Array, points_b: Array) -> Array:
    """Map points (..., 3) from frame b to frame a."""
    points_a: Array = rotate(T_a_b[..., :3, :3], points_b) + T_a_b[..., :3, 3]
    return points_a


def invert(T_a_b: Array) -> Array:
    """Return T_b_a."""
    R_b_a = np.swapaxes(T_a_b[..., :3, :3], -1, -2)
    return transform(R_b_a, -rotate(R_b_a, T_a_b[..., :3, 3]))


def align_points(points_a: Array, points_b: Array) -> Array:
    """Return the T_a_b that best maps points_b (N, 3) onto points_a (N, 3)."""
    centre_a, centre_b = points_a.mean(axis=0), points_b.mean(axis=0)
    R = nearest_rotation((points_a - centre_a).T @ (points_b - centre_b))
    return transform(R, centre_a - R @ centre_b)
