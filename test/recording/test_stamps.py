import numpy as np
import pytest

from autocalib.recording.stamps import dejitter


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("rate", "jitter", "dropped"), [(12.5, 0.004, 0.1), (512, 0.0002, 0.02), (512, 0.001, 0.001)]
)
def test_removes_jitter_despite_drops_and_a_drifting_clock(seed, rate, jitter, dropped):
    rng = np.random.default_rng(seed)
    true = np.arange(4000) / rate * (1 + 1e-4 * np.linspace(0, 1, 4000))
    true = true[rng.random(4000) > dropped]
    stamps = np.sort(true + rng.normal(0, jitter, len(true)))
    assert np.std(dejitter(stamps) - true) < (0.15 if jitter * rate < 0.2 else 0.4) * np.std(stamps - true)


def test_spreads_out_messages_that_come_in_bursts():
    true = np.arange(2000) / 500
    error = dejitter(np.ceil(true / 0.016 + 1e-6) * 0.016) - true
    assert np.std(error) < 2e-4


def test_keeps_the_beat_of_a_camera_whose_marker_comes_and_goes():
    true = np.arange(3000) / 12.5
    true = true[np.arange(3000) % 50 < 15]
    stamps = true + np.random.default_rng(0).normal(0, 0.002, len(true))
    assert np.std(dejitter(stamps) - true) < 0.0002


@pytest.mark.parametrize("seed", range(5))
def test_leaves_stamps_without_a_constant_rate_alone(seed):
    rng = np.random.default_rng(seed)
    irregular = np.cumsum(rng.uniform(0.05, 0.15, 500))
    np.testing.assert_allclose(dejitter(irregular), irregular, atol=1e-12)
    restarted = np.concatenate([start + np.arange(40) * 0.08 for start in np.cumsum(rng.uniform(5, 6, 10))])
    np.testing.assert_allclose(dejitter(restarted), restarted, atol=1e-9)


@pytest.mark.parametrize("stamps", [[], [1.0], [2.0] * 30])
def test_survives_too_few_stamps(stamps):
    assert dejitter(np.array(stamps)).tolist() == stamps
