"""One ball's whole flight, fitted to blocks of the circle response.

The unknowns are the first state and a random change of velocity at each later frame, both whitened by their
priors into w. Linearised about the present flight, the circles are c = c₀ + J w, and the fit maximises
Σ log LR(c) − |w|² / 2. The Gauss-Newton Hessian I + Jᵀ W J preconditions it, and gives the covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from autocalib.geometry import Array
from autocalib.tracking.balls.births import thrown_at
from autocalib.tracking.balls.flight import STATE_SIZE, fly
from autocalib.tracking.balls.scans import CircleScan
from autocalib.tracking.balls.settings import Settings
from autocalib.tracking.balls.unscented import Gaussians

Frame = Sequence[CircleScan]

_REACH, _STEP = 5, 0.6  # cells on each side of a block's middle, and their size in px of its level
_BLOCK_RADIUS = 11.0  # px of a block's level, at least
# log LR rises with the response by this slope, from the response that ball and background give equally often.
_SLOPE, _EVEN_RESPONSE = 30.0, 0.2
_LOG_HIDDEN = -2.5  # the least log LR: a ball may be hidden, or as bright as what is behind it
_MOST_FRAMES = 50
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class _View:
    """A ball in one image: the response `block` about the circle `middle`, with cells of `cell` px."""

    scan: CircleScan
    block: Array
    middle: Array
    cell: float


def tricubic(blocks: Array, places: Array) -> tuple[Array, Array]:
    """Return the values (N,) and gradients (N, 3) of blocks (N, S, S, S) at places (N, 3), in cells.

    The spline is Catmull and Rom's. Beyond the cells that have neighbours it is constant.
    """
    inside = np.clip(places, 1, blocks.shape[1] - 2 - 1e-9)
    corner = np.floor(inside).astype(int)
    s = (inside - corner)[..., None]
    basis = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    weights = s ** np.arange(4) @ basis
    slopes = (np.arange(1, 4) * s ** np.arange(3)) @ basis[1:] * (inside == places)[..., None]
    i, j, k = (corner[:, axis, None] + np.arange(-1, 3) for axis in range(3))
    rows = np.arange(len(blocks))[:, None, None, None]
    cells = blocks[rows, i[:, :, None, None], j[:, None, :, None], k[:, None, None, :]]
    both = np.stack([weights, slopes], axis=2)
    sums = np.einsum("nijk,nck->nijc", cells, both[:, 2])
    sums = np.einsum("nijc,nbj->nibc", sums, both[:, 1])
    sums = np.einsum("nibc,nai->nabc", sums, both[:, 0])
    return sums[:, 0, 0, 0], np.column_stack([sums[:, 1, 0, 0], sums[:, 0, 1, 0], sums[:, 0, 0, 1]])


class _LogRatios:
    """log LR of some views, as a function of their circles."""

    def __init__(self, views: Sequence[_View]) -> None:
        self._blocks = np.array([view.block for view in views])
        self._middles = np.array([view.middle for view in views])
        self._cells = np.array([[view.cell] for view in views])

    def __call__(self, circles: Array) -> tuple[Array, Array]:
        """Return the values (N,) and their gradients (N, 3) for circles (N, 3)."""
        response, slope = tricubic(self._blocks, (circles - self._middles) / self._cells + _REACH)
        visible = _SLOPE * (response - _EVEN_RESPONSE)
        values = np.logaddexp(visible, _LOG_HIDDEN)
        return values, _SLOPE * np.exp(visible - values)[:, None] * slope / self._cells


class ResponseTrack:
    """A flight through consecutive frames at `times`: its `first` state (9,), and its `last` one."""

    def __init__(self, frames: Sequence[Frame], first: Array, settings: Settings) -> None:
        self._settings = settings
        self.first = first
        self.last = Gaussians(first[None], np.eye(STATE_SIZE)[None])
        self.times = [frames[0][-1].t]
        self._views = [self._look(frames[0], first)]
        self._kicks = np.zeros((0, 3))
        self._circles: dict[tuple[float, int], Array] = {}
        for frame in frames[1:]:
            self.append(frame)

    def append(self, frame: Frame) -> None:
        """Extend the flight into a new frame."""
        state = fly(self.last.mean, frame[-1].t - self.times[-1], self._settings.drag)
        self.last = replace(self.last, mean=state)
        self.times.append(frame[-1].t)
        self._views.append(self._look(frame, state[0]))
        self._kicks = np.vstack([self._kicks, np.zeros(3)])
        self.drop_first(max(len(self.times) - _MOST_FRAMES, 0))

    def prepend(self, frame: Frame, state: Array) -> bool:
        """Start the flight a frame earlier, in a state (9,), if the images there favour a ball."""
        views = self._look(frame, state)
        if not views or _LogRatios(views)(np.array([view.middle for view in views]))[0].sum() <= 0:
            return False
        self.first = state
        self.times.insert(0, frame[-1].t)
        self._views.insert(0, views)
        self._kicks = np.vstack([np.zeros(3), self._kicks])
        return True

    def drop_first(self, count: int) -> None:
        """Start the flight `count` frames later."""
        if count:
            self.first = self._flight()[0][count]
            self.times, self._views, self._kicks = (
                self.times[count:],
                self._views[count:],
                self._kicks[count:],
            )

    def overlaps(self, other: ResponseTrack) -> int:
        """Return in how many images the two balls' circles overlap."""
        pairs = [(self._circles[key], other._circles[key]) for key in self._circles.keys() & other._circles]
        return sum(bool(np.hypot(*(a - b)[:2]) < max(a[2], b[2])) for a, b in pairs)

    def fit(self) -> Array:
        """Move the flight to the nearest maximum, and return each frame's log LR (frames,)."""
        views = [view for own in self._views for view in own]
        frame_of = np.repeat(np.arange(len(self.times)), [len(own) for own in self._views])
        if not views:
            return np.zeros(len(self.times))
        states, by_unknown = self._flight()
        root, w = self._prior(views[0].scan)
        by_w = by_unknown @ root
        circles, J = self._linearised(views, states[frame_of], by_w[frame_of], np.array(self.times)[frame_of])
        log_ratios = _LogRatios(views)

        sigma = np.full(circles.shape, self._settings.pixel_noise)
        sigma[:, 2] = self._settings.radius_noise * circles[:, 2]
        whitened = (J / sigma[:, :, None]).reshape(-1, len(w))
        factor = np.linalg.cholesky(np.eye(len(w)) + whitened.T @ whitened)
        preconditioner = solve_triangular(factor, np.eye(len(w)), lower=True).T

        def cost(y: Array) -> tuple[float, Array]:
            step = preconditioner @ y
            values, slopes = log_ratios(circles + J @ step)
            gradient = w + step - np.einsum("ni,nij->j", slopes, J)
            return (w + step) @ (w + step) / 2 - values.sum(), preconditioner.T @ gradient

        options = {"maxiter": 25, "gtol": 0.02}
        step = preconditioner @ minimize(cost, np.zeros(len(w)), jac=True, method="CG", options=options).x
        change = root @ step
        self.first = self.first + change[:STATE_SIZE]
        self._kicks = self._kicks + change[STATE_SIZE:].reshape(-1, 3)
        circles = circles + J @ step
        self._circles = {(v.scan.t, id(v.scan.lens)): c for v, c in zip(views, circles, strict=True)}

        # Only the images that show the ball make it certain.
        values = log_ratios(circles)[0]
        shown = whitened[np.repeat(values > 0, 3)]
        covariance = by_w[-1] @ np.linalg.solve(np.eye(len(w)) + shown.T @ shown, by_w[-1].T)
        mean = states[-1] + by_w[-1] @ step
        self.last = Gaussians(mean[None], (covariance + covariance.T)[None] / 2)
        return np.bincount(frame_of, values, len(self.times))

    def _look(self, frame: Frame, state: Array) -> list[_View]:
        """Cut the response around a ball, in the state (9,) that it has at the frame's last scan."""
        views = []
        for scan in frame:
            position = state[:3] + (scan.t - frame[-1].t) * state[3:6]
            if scan.pyramid is None or not scan.sees(position[None])[0]:
                continue
            middle = scan.circles(position[None])
            level = scan.pyramid.level_for(middle[:, 2], _BLOCK_RADIUS)
            block = scan.pyramid.blocks(middle, level, _REACH, _STEP)[0]
            cell = _STEP * 2.0 ** level[0]
            views.append(_View(scan=replace(scan, pyramid=None), block=block, middle=middle[0], cell=cell))
        return views

    def _flight(self) -> tuple[Array, Array]:
        """Return the states (frames, 9), and their derivatives by the first state and by the kicks."""
        states = [self.first]
        by_unknown = [np.eye(STATE_SIZE, STATE_SIZE + self._kicks.size)]
        nudges = _NUDGE * np.eye(STATE_SIZE + 1, STATE_SIZE, -1)
        for index, duration in enumerate(np.diff(self.times)):
            flown = fly(states[-1] + nudges, duration, self._settings.drag)
            by_kick = np.vstack([duration / 2 * np.eye(3), np.eye(3), np.zeros((3, 3))])
            derivative = (flown[1:] - flown[0]).T / _NUDGE @ by_unknown[-1]
            derivative[:, STATE_SIZE + 3 * index : STATE_SIZE + 3 * index + 3] = by_kick
            states.append(flown[0] + by_kick @ self._kicks[index])
            by_unknown.append(derivative)
        return np.array(states), np.array(by_unknown)

    def _prior(self, scan: CircleScan) -> tuple[Array, Array]:
        """Return a root of the unknowns' prior covariance, and the present unknowns whitened by it."""
        roughly_here = Gaussians(self.first[None, :3], np.eye(3)[None])
        prior, _ = thrown_at(scan.T_world_camera[:3, 3], roughly_here, self._settings)
        kick_sigmas = max(self._settings.process_noise, 1e-6) * np.sqrt(np.abs(np.diff(self.times)) + 1e-9)
        root = np.diag(np.append(np.zeros(STATE_SIZE), np.repeat(kick_sigmas, 3)))
        root[:STATE_SIZE, :STATE_SIZE] = np.linalg.cholesky(prior.covariance[0])
        apart = np.append(self.first - prior.mean[0], self._kicks)
        return root, solve_triangular(root, apart, lower=True)

    @staticmethod
    def _linearised(views: Sequence[_View], states: Array, by_w: Array, times: Array) -> tuple[Array, Array]:
        """Return each view's circle (N, 3) and its derivative by w, from its frame's state and time."""
        early = np.array([view.scan.t for view in views]) - times
        positions = states[:, :3] + early[:, None] * states[:, 3:6]
        nudges = _NUDGE * np.eye(4, 3, -1)
        circles = np.array([view.scan.circles(p + nudges) for view, p in zip(views, positions, strict=True)])
        by_position = (circles[:, 1:] - circles[:, :1]).transpose(0, 2, 1) / _NUDGE
        return circles[:, 0], by_position @ (by_w[:, :3] + early[:, None, None] * by_w[:, 3:6])
