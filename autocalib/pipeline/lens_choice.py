"""`model: auto`: each camera's lens model by the error on held-out views, and the shape of its boards.

Each model is fitted to one camera's views, the board free in each. Leaving out the view g moves the fit by

    δ = (H − H_g + Λ)⁻¹ J_gᵀ r_g,

to first order, so that view's held-out residuals are r_g + J_g δ, and no fit is repeated. A richer model
must win by more than chance: among several, one would else always win by luck.

The boards' shape is judged within the fit, by Schwarz's criterion. Only slanted views show it, so among a few
views the loss of one would hide it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.config.sensors import AUTO, Camera
from autocalib.config.targets import Target
from autocalib.estimation.batches import rows_by_group
from autocalib.estimation.linear import stack
from autocalib.estimation.optimiser import Fit, FitOptions, optimise
from autocalib.estimation.problem import Problem
from autocalib.estimation.solver import fit_asked_values
from autocalib.geometry import Array
from autocalib.lenses import LENS_MODELS, Lens
from autocalib.model.board_shape import SHAPE_TERMS
from autocalib.model.intrinsics import guessed_lens, initial_lens
from autocalib.model.parameters import Values
from autocalib.model.rig import build_rig
from autocalib.pipeline.binding import build_problem
from autocalib.pipeline.board_turns import with_boards_turned
from autocalib.recording.model import Recording, Series, Stream
from autocalib.robot.description import robot_for

# The usual one first, and what CameraInfo holds exactly before what it does not.
_ORDINARY = ("plumb_bob", "pinhole", "equidistant", "rational_polynomial", "thin_prism", "tilted")
_WIDE = ("eucm", "double_sphere", "omni")
_ROUGH_TERMS = ("f", "fx", "fy", "cx", "cy", "k1", "k2")
_SPLINED = ("splined", "splined_fisheye")
_LEAST_GAIN = 0.04  # of the held-out sum of squares, which a richer model must save
_LEAST_GAIN_INEXACT = 0.2  # and one that most users get only through the nearest CameraInfo
_PLAIN_STRETCH = (("stretch",), 0.2)  # one that shows before the lens and the other terms are right
_SHAPES = (  # each with the share of the fit's squared error that it must save
    (("bend",), _LEAST_GAIN),
    (("bend", "waves"), _LEAST_GAIN),
    (("shear",), 0.0),  # no term of the lens trades against it
    (("stretch",), _LEAST_GAIN),
)
_STANDARD_ERRORS = 2.0  # of that saving, from view to view
_WIDE_ANGLE = np.radians(45)  # off the axis, from which the fisheyes' own models are tried
_HOPELESS = 3.0  # times the best error, at which a model is not fitted
_OUTLIER = 6.0  # times the median error, beyond which a corner counts no further
_MOST_VIEWS, _FEWEST_VIEWS, _FEWEST_POINTS = 40, 3, 8


@dataclass(frozen=True, eq=False, kw_only=True)
class _Trial:
    """A fit from `start` with terms of the boards' `shape`, and its held-out `errors` (N,) in px."""

    start: Lens
    shape: tuple[str, ...]
    problem: Problem
    fit: Fit
    errors: Array

    @property
    def lens(self) -> Lens:
        (camera,) = self.problem.rig.lenses
        return self.problem.rig.lens(camera, self.fit.values.shared)

    def rms(self, most: float) -> float:
        return float(np.sqrt(np.mean(np.minimum(self.errors, most) ** 2)))

    def beats(self, other: _Trial, most: float) -> bool:
        """Whether it predicts the same corners clearly better. No error counts for more than `most` px."""
        views = np.concatenate(self.problem.groups)
        own, theirs = (np.bincount(views, np.minimum(trial.errors, most) ** 2) for trial in (self, other))
        gains = (theirs - own) / (theirs + own + 1e-12) * 2
        by_chance = _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains))
        loses_camera_info = self.start.family.nearest_standard and self.start.model != other.start.model
        least_gain = _LEAST_GAIN_INEXACT if loses_camera_info else _LEAST_GAIN
        return bool(own.sum() < (1 - least_gain) * theirs.sum() and gains.mean() > by_chance)

    def fits_better(self, other: _Trial, most: float, least_gain: float) -> bool:
        """Whether its further values save `least_gain` of the fit's squared error, and more than chance."""
        own, theirs = (
            np.minimum(
                np.concatenate([np.sum(e.residual**2, axis=1) for e in trial.fit.evaluations]), most**2
            )
            for trial in (self, other)
        )
        rows, further = 2 * len(own), len(self.fit.free) - len(other.fit.free)
        return bool(own.sum() < theirs.sum() * min(1 - least_gain, rows ** (-further / rows)))


def choose_lenses(config: Config, recording: Recording) -> tuple[Config, Recording]:
    """Return the config with a model and a first guess for each `auto`, and the recording with notes."""
    cameras, targets, notes = dict(config.cameras), dict(config.targets), []
    contests = {}
    for name in (name for name, camera in config.cameras.items() if camera.model == AUTO):
        start = initial_lens(config, name, recording.camera_info.get(name))
        views = _board_views(config, recording, name)
        if _count(views) < _FEWEST_VIEWS:
            notes.append(
                f"{name}: 'auto' needs {_FEWEST_VIEWS} views of a board, so its model is {start.model}."
            )
        else:
            contests[name] = _Contest(config, name, views, start)
    lenses = {name: contest.seed.lens for name, contest in contests.items()}
    turned = with_boards_turned(config, recording, lenses) if lenses else recording
    for name, contest in contests.items():
        views = _board_views(config, turned, name)
        best, note = (
            contest if turned is recording else _Contest(config, name, views, lenses[name])
        ).winner()
        cameras[name] = cameras[name].model_copy(
            update={"model": best.start.model, "intrinsics": best.start.terms}
        )
        for board in (stream.target for stream in views):
            estimate = tuple(dict.fromkeys([*targets[board].estimate, *best.shape]))
            targets[board] = targets[board].model_copy(update={"estimate": estimate})
        notes.append(f"{name}: {note}")
    if not notes:
        return config, recording
    chosen = config.model_copy(update={"cameras": cameras, "targets": targets})
    return chosen, replace(turned, notes=(*recording.notes, *notes))


def rough_lens(config: Config, recording: Recording, camera: str) -> Lens | None:
    """Return a perspective lens or a fisheye that fits a camera's views of boards; None for too few."""
    views = _board_views(config, recording, camera)
    if _count(views) < _FEWEST_VIEWS:
        return None
    contest = _Contest(config, camera, views, initial_lens(config, camera, recording.camera_info.get(camera)))
    # Higher terms run wild beyond the corners that were seen, which is where the others are sought.
    return contest.seed.lens.nearest(contest.seed.lens.model, _ROUGH_TERMS, contest.pixels)[0]


def _count(views: Mapping[Stream, Series]) -> int:
    return sum(len(np.unique(series.t)) for series in views.values())


def _board_views(config: Config, recording: Recording, camera: str) -> dict[Stream, Series]:
    """Return some of a camera's views of each board, numbered as samples of their own."""
    views, count = {}, 0
    for stream, rows in recording.streams.items():
        target = config.targets.get(stream.target)
        if stream[:2] != ("pixels", camera) or target is None or target.is_point:
            continue
        series = rows[np.isfinite(rows.values.sum(axis=1))]
        times, sizes = np.unique(series.t, return_counts=True)
        times = times[sizes >= _FEWEST_POINTS]
        if len(times):
            times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_VIEWS).round().astype(int))]
            own = series[np.isin(series.t, times)]
            views[stream] = Series(count + np.searchsorted(times, own.t).astype(float), own.values)
            count += len(times)
    return views


class _Contest:
    """One camera alone before its boards. `seed` is the better of a perspective lens and a fisheye."""

    def __init__(self, config: Config, camera: str, views: Mapping[Stream, Series], start: Lens) -> None:
        self._config, self._camera = config, camera
        count = int(max(series.t[-1] for series in views.values())) + 1
        self._recording = Recording(config.path, samples=tuple(map(str, range(count))), streams=views)
        pixels = np.concatenate([series.values[:, :2] for series in views.values()])
        self.pixels = pixels[:: max(len(pixels) // 200, 1)]
        other = "plumb_bob" if start.family.is_fisheye else "equidistant"
        starts = [start, replace(guessed_lens(other, start.size), skew=start.skew)]
        seeds = (self._tried(lens, None) for lens in starts)
        self.seed = min(seeds, key=lambda trial: np.median(trial.errors))

    def winner(self) -> tuple[_Trial, str]:
        """Return the best trial, and a sentence on the others."""
        seed = self._stretched_if_plain(self.seed)
        most = _OUTLIER * float(np.median(seed.errors))
        trials = list(self._trials(seed)) or [seed]
        best = trials[0]
        for trial in trials[1:]:
            best = trial if trial.beats(best, most) else best
        best, is_usual = self._shaped(best, most), best is trials[0]
        if not is_usual and best.shape != trials[0].shape:  # it may have stood in for the board's flaws
            usual = self._tried(trials[0].start, trials[0], best.shape)
            best = best if best.beats(usual, most) else usual
        figures = ", ".join(f"{trial.start.model} {trial.rms(most):.3g}" for trial in trials)
        board = f"the board's {', '.join(best.shape)}" if best.shape else "a flat board"
        return best, f"'auto' chose {best.start.model} and {board}. Held-out error in px: {figures}."

    def _stretched_if_plain(self, seed: _Trial) -> _Trial:
        """A print that was fitted to its page must be known first, or other terms would stand in for it."""
        terms, least_gain = _PLAIN_STRETCH
        stretched = self._tried(seed.start, seed, seed.shape + terms)
        most = _OUTLIER * float(np.median(seed.errors))
        return stretched if stretched.fits_better(seed, most, least_gain) else seed

    def _shaped(self, lens: _Trial, most: float) -> _Trial:
        """Return the lens's trial with those terms of the boards' shape that the corners show."""
        best = self._tried(lens.start, lens, ())
        for terms, least_gain in (_PLAIN_STRETCH, *_SHAPES) if "stretch" in lens.shape else _SHAPES:
            shape = tuple(term for term in SHAPE_TERMS if term in best.shape + terms)
            if shape == best.shape:
                continue
            trial = lens if shape == lens.shape else self._tried(lens.start, lens, shape)
            best = trial if trial.fits_better(best, most, least_gain) else best
        return best

    def _trials(self, seed: _Trial) -> Iterator[_Trial]:
        widest = np.arccos(np.nanmin(seed.lens.unproject(self.pixels)[:, 2], initial=1))
        splined = _SPLINED[bool(widest > _WIDE_ANGLE and seed.lens.family.is_fisheye)]
        for model in (*_ORDINARY, *(_WIDE if widest > _WIDE_ANGLE else ()), splined):
            family = LENS_MODELS[model]
            # A term with a tight prior starts at zero, as its prior is about its start.
            loose = [
                term
                for term in family.terms
                if term not in family.coefficients or family.prior_sigma(term) >= 1
            ]
            start, _ = seed.lens.nearest(model, loose, self.pixels)
            distances = np.linalg.norm(start.project(seed.lens.unproject(self.pixels)) - self.pixels, axis=1)
            if np.nanmedian(distances) < _HOPELESS * np.median(seed.errors) + 2:
                yield self._tried(start, seed, seed.shape)

    def _tried(self, start: Lens, near: _Trial | None, shape: tuple[str, ...] = ("bend",)) -> _Trial:
        """Fit a lens, from the boards' poses in a trial that is `near`, if there is one."""
        problem = self._problem(start, shape)
        parameters = problem.rig.parameters
        with np.errstate(all="ignore"):
            if near is None:
                fit = fit_asked_values(problem)
            else:
                fitted = zip(near.problem.rig.parameters.items, near.fit.values.shared, strict=True)
                flaws = {parameter.name: value for parameter, value in fitted if parameter.term in shape}
                values = Values(parameters.vector(flaws), near.fit.values.nuisance)
                options = FitOptions(np.flatnonzero(parameters.estimated), tolerance=1.0, max_iterations=25)
                fit = optimise(problem, values, options)
            errors = np.nan_to_num(_held_out_errors(problem, fit), nan=np.inf)
        return _Trial(start=start, shape=shape, problem=problem, fit=fit, errors=errors)

    def _problem(self, lens: Lens, shape: tuple[str, ...]) -> Problem:
        camera = Camera(
            frame="world",
            model=lens.model,
            size=lens.size,
            intrinsics=lens.terms,
            skew=lens.skew,
            estimate=("intrinsics",),
        )
        board = Target.model_validate({"type": "board", "frame": FREE, "estimate": shape})
        boards = {stream.target: board for stream in self._recording.streams}
        alone = Config(version=1, cameras={self._camera: camera}, targets=boards, solver=self._config.solver)
        return build_problem(build_rig(alone, robot_for(alone)), self._recording)


def _held_out_errors(problem: Problem, fit: Fit) -> Array:
    """Return the length (N,) of each corner's error in px, if its view had been left out of the fit."""
    weighted = fit.linear
    # The robust weights say what the fit uses. They must not hide a corner that a model cannot reach.
    floors = [
        noise.scales(0 * found.residual) for noise, found in zip(fit.noises, fit.evaluations, strict=True)
    ]
    plain = stack(problem, fit.evaluations, floors, fit.free)
    precision = weighted.jacobian.T @ weighted.jacobian + fit.prior
    scale = 1 / np.sqrt(precision.diagonal())
    residuals = plain.residual.copy()
    for rows in filter(len, rows_by_group(weighted.groups)):
        J = weighted.jacobian[rows] * scale
        others = precision * scale * scale[:, None] - J.T @ J + 1e-13 * np.eye(len(scale))
        residuals[rows] += plain.jacobian[rows] @ (
            scale * np.linalg.solve(others, J.T @ weighted.residual[rows])
        )
    return np.asarray(np.linalg.norm((residuals / plain.scales).reshape(-1, 2), axis=1))
