"""Real robots with meshes, from example-robot-data, checked by Pinocchio and coal."""

from importlib.metadata import PackageNotFoundError

import pytest

pytestmark = pytest.mark.slow

for module in ("pinocchio", "coal", "fcl", "trimesh"):
    pytest.importorskip(module)
try:
    from benchmarks.planning_robots import check, plan_for
except PackageNotFoundError:
    pytest.skip("example-robot-data is not installed", allow_module_level=True)


@pytest.mark.parametrize("name", ["panda", "tiago"])
def test_a_planned_run_is_free_of_collisions(name):
    planner, plan = plan_for(name, candidates=20, max_postures=5, views=2)
    assert len(plan.postures) == 5
    assert plan.hand_sigma < 0.02
    assert check(name, planner, plan, step=0.05)[0] > 0.002
