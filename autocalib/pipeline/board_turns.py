"""Which way round a hand-held board is in each photograph, where only its flaws can tell.

A symmetric pattern is labelled as it happens to lie, so its shape would differ from view to view. With each
view's pose eliminated, the residuals are linear in the shape and the lenses: r + J δ. Turning a view's labels
changes only its J. The turns are chosen, one view after the other, to lower the least ‖r + J δ‖² over all.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autocalib.config import Config
from autocalib.config.section import FREE
from autocalib.geometry import Array, rotation_from_vector
from autocalib.lenses import Lens
from autocalib.measurements.pixels import resect
from autocalib.model.board_shape import SHAPE_TERMS, shape_modes, shape_parameters
from autocalib.recording.model import Recording, Series, Stream

_QUARTER_TURNS = np.rint(rotation_from_vector(np.outer(np.arange(4), [0, 0, np.pi / 2])))
_LEAST_GAIN = 0.25  # of its squared error, which a view must save by a turn: real errors are not independent
_FEWEST_POINTS = 8
_MOST_ROUNDS = 5
_LEAST_NOISE = 0.02  # px


def with_boards_turned(
    config: Config, recording: Recording, lenses: Mapping[str, Lens], known: Mapping[str, float] | None = None
) -> Recording:
    """Return the recording with each free board's views turned so that they show one shape.

    The cameras in `lenses` decide, and all follow. The shape and the lenses are estimated, unless `known`
    holds a calibration's values by name. The recording itself is returned if nothing turns.
    """
    streams = dict(recording.streams)
    for board in (name for name in config.targets if _is_hand_held(config, recording, name)):
        own = {stream: series for stream, series in streams.items() if stream.target == board and len(series)}
        shape = [(known or {}).get(value.name, 0.0) for value in shape_parameters(board, SHAPE_TERMS)]
        if not own or (known is not None and not any(shape)):
            continue
        middle, turns = _symmetry(np.concatenate([series.values[:, 2:] for series in own.values()]))
        if len(turns) < 2:
            continue
        systems = _normal_equations(own, lenses, middle, turns, len(recording.samples or ()))
        chosen = _agreeing(systems, lenses) if known is None else _matching(systems, np.array(shape))
        for stream, series in own.items() if chosen.any() else ():
            points = np.einsum(
                "nij,nj->ni", turns[chosen[series.t.astype(int)]], series.values[:, 2:] - middle
            )
            streams[stream] = Series(series.t, np.column_stack([series.values[:, :2], points + middle]))
    is_same = all(streams[stream] is series for stream, series in recording.streams.items())
    return recording if is_same else replace(recording, streams=streams)


def _is_hand_held(config: Config, recording: Recording, name: str) -> bool:
    """Whether nothing but photographs depends on the target's pose."""
    target = config.targets[name]
    return (
        recording.samples is not None
        and target.frame == FREE
        and not (target.is_point or target.given_by or target.tag_size)
        and all(item.frame != name for item in config.mounted.values())
        and all(stream.kind == "pixels" for stream in recording.streams if stream.target == name)
    )


def _symmetry(points: Array) -> tuple[Array, Array]:
    """Return the middle (3,) of points (N, 3), and the turns (k, 3, 3) about it that keep their outline."""
    points = np.nan_to_num(points)
    size = np.ptp(points, axis=0)
    turns = _QUARTER_TURNS[:: 1 if np.isclose(size[0], size[1]) else 2]
    return points.min(axis=0) + size / 2, turns[:1] if size[2] else turns


def _normal_equations(
    streams: Mapping[Stream, Series], lenses: Mapping[str, Lens], middle: Array, turns: Array, count: int
) -> Array:
    """Return [J r]ᵀ [J r] (samples, turns, P + 1, P + 1) over the noise's variance: shape, then lenses."""
    starts = np.cumsum(
        [len(shape_parameters("", SHAPE_TERMS)), *(len(own.values) for own in lenses.values())]
    )
    systems, variances = np.zeros((count, len(turns), starts[-1] + 1, starts[-1] + 1)), []
    for stream, series in (item for item in streams.items() if item[0].sensor in lenses):
        lens, first = lenses[stream.sensor], starts[list(lenses).index(stream.sensor)]
        columns = np.r_[: starts[0], first : first + len(lens.values), starts[-1]]
        usable = series[np.isfinite(series.values.sum(axis=1))]
        for sample in np.unique(usable.t):
            view = _linearised(usable.values[usable.t == sample], lens, middle, turns)
            if view is not None:
                systems[int(sample)][:, columns[:, None], columns] += view.transpose(0, 2, 1) @ view
                variances.append(np.mean(view[0, :, -1] ** 2))
    return np.asarray(systems / max(float(np.median(variances or [0])), _LEAST_NOISE**2))


def _linearised(rows: Array, lens: Lens, middle: Array, turns: Array) -> Array | None:
    """Return one image's [J r] (turns, 2n, P + 1) in px, less what the board's pose can explain."""
    pixels, points = rows[:, :2], rows[:, 2:]
    T = resect(points, lens.unproject(pixels)) if len(rows) >= _FEWEST_POINTS else None
    if T is None:
        return None
    arms = points @ T[:3, :3].T
    projected, by_point, by_lens = lens.project_with_jacobians(arms + T[:3, 3])
    by_pose = np.linalg.qr(np.dstack([np.cross(arms[:, None], by_point), by_point]).reshape(-1, 6))[0]
    blocks = []
    for turn in turns:
        _, modes = shape_modes((points - middle) @ turn.T + middle, SHAPE_TERMS)
        by_shape = by_point @ (T[:3, :3] @ turn.T) @ modes
        blocks.append(np.dstack([by_shape, by_lens, projected - pixels]).reshape(pixels.size, -1))
    return np.asarray(blocks - by_pose @ (by_pose.T @ blocks))


def _agreeing(systems: Array, lenses: Mapping[str, Lens]) -> Array:
    """Return each sample's turn (samples,), such that one shape explains most."""
    sigma = [value.prior for value in shape_parameters("", SHAPE_TERMS)]
    for family in (lens.family for lens in lenses.values()):
        sigma += [family.prior_sigma(term) if term in family.coefficients else 100.0 for term in family.terms]
    scale = np.append(sigma, 1.0)
    systems = systems * scale * scale[:, None]
    chosen = _descended(systems, np.zeros(len(systems), int), np.zeros(systems.shape[:2]))
    # Most views keep their labels, and so does each that gains little.
    chosen = (chosen - np.bincount(chosen).argmax()) % systems.shape[1]
    is_turned = np.arange(systems.shape[1]) > 0
    return _descended(systems, chosen, _LEAST_GAIN * systems[:, :, -1, -1] * is_turned)


def _descended(systems: Array, start: Array, penalties: Array) -> Array:
    """Return turns near `start` that no single change improves. `penalties` (samples, turns) add to χ²."""
    chosen = start.copy()
    total = systems[np.arange(len(chosen)), chosen].sum(axis=0) + np.eye(systems.shape[-1])

    def savings(sample: int) -> Array:
        options = total - systems[sample, chosen[sample]] + systems[sample]
        gradient = options[:, :-1, -1:]
        saved = np.sum(gradient * np.linalg.solve(options[:, :-1, :-1], gradient), axis=(1, 2))
        saved -= penalties[sample]
        return np.asarray(saved - saved[chosen[sample]])

    for _ in range(_MOST_ROUNDS):
        regrets = np.array([savings(sample).max() for sample in range(len(chosen))])
        if not regrets.any():
            break
        # The worst misfit goes first, lest the views that were right are turned to suit it.
        for sample in np.argsort(-regrets)[: np.count_nonzero(regrets)]:
            best = savings(sample).argmax()
            total += systems[sample, best] - systems[sample, chosen[sample]]
            chosen[sample] = best
    return chosen


def _matching(systems: Array, shape: Array) -> Array:
    """Return each sample's turn (samples,) in which it fits the known `shape` best."""
    values = np.zeros(systems.shape[-1])
    values[: len(shape)], values[-1] = shape, 1.0
    return np.asarray((systems @ values @ values).argmin(axis=1))
