"""The UKF and the PHD update, against Stone Soup's."""

import datetime as dt

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction, TaggedWeightedGaussianStatePrediction
from stonesoup.updater.kalman import UnscentedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from autocalib.tracking.balls.phd import Mixture, updated
from autocalib.tracking.balls.unscented import Gaussians, Update

NOW = dt.datetime(2020, 1, 1, tzinfo=dt.timezone.utc)
NOISE = np.diag([1e-3, 1e-3, 1e-2])
MODEL = CartesianToElevationBearingRange(ndim_state=9, mapping=(0, 1, 2), noise_covar=NOISE)
UKF = UnscentedKalmanUpdater(MODEL, alpha=1.0, beta=0.0, kappa=3.0 - 9)


def polar(positions):
    distance = np.linalg.norm(positions, axis=-1)
    x, y, z = np.moveaxis(positions, -1, 0)
    return np.stack([np.arcsin(z / distance), np.arctan2(y, x), distance], axis=-1)


def random_states(count):
    rng = np.random.default_rng(0)
    roots = rng.normal(0, 0.1, (count, 9, 9))
    return Gaussians(rng.normal(0, 0.2, (count, 9)) + 4 * np.eye(9)[0], roots @ roots.transpose(0, 2, 1))


def test_the_unscented_update():
    states, z = random_states(3), np.array([0.05, -0.04, 4.2])
    ours = Update(states, polar, NOISE).corrected(np.arange(3), np.tile(z, (3, 1)))
    for index in range(3):
        prior = GaussianStatePrediction(states.mean[index], states.covariance[index], timestamp=NOW)
        theirs = UKF.update(SingleHypothesis(prior, Detection(z, timestamp=NOW, measurement_model=MODEL)))
        assert ours.mean[index] == pytest.approx(np.ravel(theirs.mean).astype(float), abs=1e-4)
        assert ours.covariance[index] == pytest.approx(np.asarray(theirs.covar, float), abs=1e-5)


class PolarScan:
    t, noise, clutter = 0.0, NOISE, np.full(2, 3.0)
    measurements = np.array([[0.02, -0.01, 4.1], [-0.03, 0.03, 3.9]])
    measure = staticmethod(polar)

    def sees(self, positions):
        return np.ones(len(positions), bool)

    def births(self):
        return random_states(2), np.full(2, -np.inf)


def test_the_phd_update():
    states, weights = random_states(3), np.array([0.9, 0.3, 0.05])
    prior = Mixture(states=states, weights=weights, labels=np.arange(3), seen_at=np.zeros(3))
    ours = updated(prior, PolarScan(), 0.8, first_label=3)

    components = [
        TaggedWeightedGaussianStatePrediction(mean, covariance, weight=weight, tag=str(weight), timestamp=NOW)
        for mean, covariance, weight in zip(states.mean, states.covariance, weights, strict=True)
    ]
    seen = [Detection(z, timestamp=NOW, measurement_model=MODEL) for z in PolarScan.measurements]
    hypotheses = [
        MultipleHypothesis([SingleHypothesis(component, detection) for component in components])
        for detection in (*seen, MissedDetection(timestamp=NOW))
    ]
    theirs = PHDUpdater(UKF, clutter_spatial_density=3.0, prob_detection=0.8, prob_survival=1.0).update(
        hypotheses
    )
    expected = sorted(float(component.weight) for component in theirs.components)
    assert sorted(ours.weights[ours.weights > 0]) == pytest.approx(expected, rel=1e-3)
