"""Comparing robots with their fleet."""

import numpy as np
import pytest

from autocalib.fleet.jobs import Outcome
from autocalib.fleet.overview import render_page
from autocalib.fleet.standouts import compare, outliers


def fleet_of(values, sigmas=0.01, figures=1.0, verdicts="pass"):
    columns = np.broadcast_arrays(values, sigmas, figures, verdicts)
    return {
        str(number): Outcome(
            verdict=verdict,
            reasons=(verdict,),
            figures={"pixel_rms": rms},
            values={"a.x": (value, sigma, "m")},
        )
        for number, (value, sigma, rms, verdict) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        )
    }


@pytest.mark.parametrize(("count", "runs"), [(10, 2000), (100, 600)])
def test_false_alarms_are_about_as_rare_as_stated(count, runs):
    rng = np.random.default_rng(count)
    share = np.mean([outliers(rng.normal(size=count), 0.05, 0.0).any() for _ in range(runs)])
    assert 0.03 < share < 0.09


def test_a_group_of_bad_robots_does_not_hide_itself():
    values = np.random.default_rng(0).normal(size=100)
    values[:15] += 9
    assert list(compare(fleet_of(values)).standouts) == [str(number) for number in range(15)]


def test_a_value_counts_only_beyond_its_own_uncertainty():
    values = np.array([*np.linspace(-1, 1, 19), 30])
    assert list(compare(fleet_of(values)).standouts) == ["19"]
    assert not compare(fleet_of(values, sigmas=[0.01] * 19 + [10])).standouts
    assert not compare(fleet_of(np.array([0.0] * 19 + [0.042]))).standouts
    assert not compare(fleet_of(values[-7:])).standouts


def test_only_a_clearly_larger_error_counts():
    fleet = compare(fleet_of(0.0, figures=[*np.linspace(0.99, 1.01, 20), 0.2, 1.7, 2.5]))
    assert list(fleet.standouts) == ["22"]
    assert fleet.standing("22") == "unusual"


def test_a_warning_singles_out_only_a_minority():
    assert list(compare(fleet_of(0.0, verdicts=["pass", "warn", "pass", "fail"])).standouts) == ["1", "3"]
    common = compare(fleet_of(0.0, verdicts=["warn", "warn", "pass"]))
    assert not common.standouts
    assert "Most robots get a warning" in render_page(common, report=False)


def test_values_that_are_no_numbers_are_kept_but_not_compared():
    outcomes = fleet_of([np.nan, np.inf, *[0.0] * 9], figures=[np.nan, *[1.0] * 10])
    stored = {name: Outcome.model_validate_json(o.model_dump_json()) for name, o in outcomes.items()}
    assert np.isnan(stored["0"].figures["pixel_rms"])
    assert [len(column.robots) for column in compare(stored).columns] == [10, 9]
