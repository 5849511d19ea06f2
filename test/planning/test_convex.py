import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from autocalib.geometry import transform
from autocalib.robot.collision.convex import HULL_CORNERS, Solid, Solids, enclose, least_gaps


def random_solid(rng, coal):
    a, b, c = rng.uniform(0.01, 0.3, 3)
    kind = rng.integers(5)
    if kind == 4:
        corners = rng.uniform(-1, 1, (12, 3)) * (a, b, c)
        hull, points, faces = ConvexHull(corners), coal.StdVec_Vec3s(), coal.StdVec_Triangle()
        points.extend(list(corners[hull.vertices]))
        faces.extend([coal.Triangle(*map(int, np.searchsorted(hull.vertices, f))) for f in hull.simplices])
        return Solid(corners=corners), coal.Convex(points, faces)
    return [
        (Solid((a, b, c)), coal.Box(2 * a, 2 * b, 2 * c)),
        (Solid(ball=a), coal.Sphere(a)),
        (Solid((0, 0, c), disc=a), coal.Cylinder(a, 2 * c)),
        (Solid((0, 0, c), ball=a), coal.Capsule(a, 2 * c)),
    ][kind]


@pytest.mark.parametrize("is_aligned", [False, True], ids=["turned", "aligned"])
def test_gaps_are_tight_lower_bounds_on_coals_distances(is_aligned):
    coal = pytest.importorskip("coal")
    rng, count = np.random.default_rng(0), 1000
    (ours_a, theirs_a), (ours_b, theirs_b) = (
        zip(*(random_solid(rng, coal) for _ in range(count)), strict=True) for _ in range(2)
    )
    R = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    t = rng.uniform(-0.5, 0.5, (count, 3))
    if is_aligned:  # parallel faces and shared axes make the simplex degenerate
        R, t = np.tile(np.eye(3), (count, 1, 1)), t * rng.integers(2, size=(count, 3))
    request = coal.DistanceRequest()
    exact = [
        coal.distance(a, coal.Transform3s(), b, coal.Transform3s(turn, shift), request, coal.DistanceResult())
        for a, b, turn, shift in zip(theirs_a, theirs_b, R, t, strict=True)
    ]
    gaps = least_gaps(Solids.stack(ours_a), Solids.stack(ours_b), transform(R, t), np.inf, 1e-5)
    shortfall = np.maximum(exact, 0) - gaps
    assert 0.1 < np.mean(gaps == 0) < 0.9
    assert shortfall.min() > -2e-6
    assert shortfall.max() < 1e-4


@pytest.mark.parametrize("flatness", [(1, 1, 1), (1, 1, 0), (1, 0, 0)], ids=["ball", "disc", "line"])
def test_enclosing_solid_reaches_as_far_as_the_points_in_every_direction(flatness):
    rng = np.random.default_rng(1)
    directions = rng.normal(size=(2000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = 0.1 * directions[:800] * flatness
    solid = enclose(points)
    spare = (solid.corners @ directions.T).max(axis=0) + solid.ball - (points @ directions.T).max(axis=0)
    assert len(solid.corners) <= HULL_CORNERS
    assert 0 <= spare.min() <= spare.max() < 0.012
