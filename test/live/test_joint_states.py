import math

import numpy as np
import pytest

from autocalib.live.joint_states import JointHistory
from autocalib.live.status import Check, PastResult, Status


def test_publishers_merge_by_name_and_interpolate_as_numpy_does():
    rng, history = np.random.default_rng(0), JointHistory()
    t = np.cumsum(rng.uniform(0.005, 0.02, 100))
    q = dict(zip("abc", rng.uniform(-1, 1, (3, 100)), strict=True))
    for i, stamp in enumerate(t):
        names = rng.permutation(["a", "b"]).tolist()
        history.add(stamp, names, [q[name][i] for name in names])
        if i % 10 == 0:
            history.add(stamp, ["c"], [q["c"][i]])
    for when in rng.uniform(-0.1, t[-1] + 0.1, 30):
        expected = {
            name: np.interp(when, t[::step], q[name][::step])
            for name, step in zip("abc", (1, 1, 10), strict=True)
        }
        assert history.at(when) == pytest.approx(expected)
    assert (history.stamp("ab"), history.stamp("abc"), history.stamp("z")) == (t[-1], t[90], -math.inf)


def test_only_a_new_stamp_with_a_number_is_news():
    history = JointHistory()
    assert history.add(10.0, ["a", "b", "c"], [1.0, math.nan]) == ["a"]
    assert history.add(10.0, ["a"], [2.0]) == history.add(9.9, ["a"], [2.0]) == []
    assert history.add(3.0, ["a"], [5.0]) == ["a"]  # the clock was reset
    assert history.at(10.0) == {"a": 5.0}


def test_a_reading_that_wraps_round_is_no_motion():
    history = JointHistory()
    for i in range(20):
        history.add(i / 100, ["a"], [(-1) ** i * (math.pi - 1e-4)])
    assert history.excursion("a", 0.1) == pytest.approx(2e-4)
    assert abs(history.at(0.005)["a"]) == pytest.approx(math.pi)
    assert history.excursion("a", 1.0) == math.inf


def test_old_positions_are_forgotten():
    history = JointHistory(span=1.0)
    for i in range(1000):
        history.add(i / 100, ["a"], [i / 1000])
    assert history.at(0.0)["a"] > 0.79
    assert history.at(9.0)["a"] == pytest.approx(0.9)


@pytest.mark.parametrize(
    "status",
    [
        Status(),
        Status(
            "Go", "recording", "calibrate", 3, True, True, 0.25, 12.5, "warn", ("σ is large", '"b"'),
            result="/r/1", applied="/r/1", can_rollback=True, cameras=("left",),
            checks=(Check("imu/data", 2, "is silent", "Start it."),),
            history=(PastResult("1", "/r/1", "warn"),),
        ),
    ],
)  # fmt: skip
def test_the_status_survives_the_wire(status):
    entries = status.to_entries()
    assert all(isinstance(value, str) for entry in entries for value in entry.values.values())
    assert Status.from_entries(entries) == status
