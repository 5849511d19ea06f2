"""The errors that remain: their spread, their course over the postures, and signals against their model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from autocalib.estimation.assessment import Assessment, Residuals
from autocalib.geometry import Array
from autocalib.measurements.measurement import Quantity
from autocalib.report.charts import Axes, colour, legend, path, sane, span
from autocalib.report.markup import Markup, card, cards, section, size

_SIGNALS = ("gyro", "accel", "shift", "turn")
_THOUSANDTHS = {"m": "mm", "rad": "mrad", "rad/s": "mrad/s"}
_SQUARE, _WIDE, _LOW = 210, 900, 130
_TIME = "time in s"
_BINS = 41
_MOST_BANDS = 300


@dataclass(frozen=True, eq=False)
class Track:
    """One quantity of one sensor, in time order. Values are (N, D) in SI units, and the rest (N,).

    `after` is the error when held out, or else as fitted. `sigma` is each row's noise.
    """

    sensor: str
    quantity: Quantity
    t: Array
    postures: Array
    measured: Array
    before: Array
    after: Array
    sigma: Array
    outliers: Array
    fit_outliers: Array

    @property
    def title(self) -> str:
        return f"{self.sensor}: {self.quantity.name}"

    @property
    def axis_names(self) -> Sequence[str]:
        if self.quantity.size == 1:
            return [self.quantity.name]
        return "uv" if self.quantity.name == "pixel" else "xyz"[: self.quantity.size]

    @property
    def error_unit(self) -> tuple[float, str]:
        """The factor and the unit in which errors read best."""
        unit = self.quantity.unit
        return (1e3, _THOUSANDTHS[unit]) if unit in _THOUSANDTHS else (1.0, unit or "steps")


def tracks_of(assessment: Assessment) -> list[Track]:
    """Regroup the streams' residuals by sensor and quantity."""
    parts: dict[tuple[str, str, int], list[tuple[Residuals, Quantity, slice]]] = {}
    for rows in assessment.residuals:
        for quantity, axes in rows.quantities:
            key = rows.stream.sensor, quantity.name, quantity.size
            parts.setdefault(key, []).append((rows, quantity, axes))
    tracks = []
    for (sensor, _, _), streams in parts.items():
        pieces = zip(*(_columns(rows, axes) for rows, _, axes in streams), strict=True)
        columns = [np.concatenate(piece) for piece in pieces]
        order = np.lexsort((columns[1], columns[0]))
        tracks.append(Track(sensor, streams[0][1], *(column[order] for column in columns)))
    return tracks


def residual_sections(assessment: Assessment) -> Iterator[Markup | None]:
    """Yield the report's parts that show residuals."""
    tracks = tracks_of(assessment)
    views = [track for track in tracks if track.quantity.name not in _SIGNALS]
    signals = [track for track in tracks if track.quantity.name in _SIGNALS]
    after = "held out" if "held_out" in assessment.errors else "as fitted"
    yield section(
        "Residuals",
        "Predicted minus measured. A good model leaves one heap around zero. Note that the scales differ; "
        "what lies beyond one is drawn on its edge.",
        cards(picture for track in views or signals for picture in _spreads(track, after)),
    )
    yield section(
        "Residuals by posture",
        f"The errors, {after}, with dashed lines at ±3σ of the sensor's own noise. Each stripe is a posture. "
        "Steps between stripes are the joints' errors, and a lasting one is something that slipped.",
        cards((_course(track, assessment.posture_names) for track in views), "stack"),
    )
    yield section(
        "Measured against predicted",
        f"Broad lines are measured and thin ones predicted, {after}. Below each is their difference.",
        cards(map(_overlay, signals), "stack"),
    )


def _columns(rows: Residuals, axes: slice) -> tuple[Array, ...]:
    after = rows.fitted if rows.held_out is None else rows.held_out
    values = (sane(table[:, axes]) for table in (rows.measured, rows.before, after))
    sigma = np.full(len(rows.t), sane(rows.sigma[axes].max()))
    return rows.t, rows.postures, *values, sigma, rows.held_out_outliers, rows.outliers


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.sum(errors**2) / len(errors))) if len(errors) else np.nan


def _reach(errors: Array, at_least: float = 0.0) -> float:
    """Return the half width of a chart that holds nearly all errors."""
    known = np.abs(errors[np.isfinite(errors)])
    most = 1.15 * float(np.quantile(known, 0.998)) if known.size else 0.0
    return max(most, float(np.nan_to_num(at_least)), 1e-9)


def _spreads(track: Track, after: str) -> Iterator[Markup]:
    factor, unit = track.error_unit
    bound = 3 * factor * float(np.median(track.sigma))
    stages = ("before", track.before, track.fit_outliers, 0.0), (after, track.after, track.outliers, bound)
    for stage, errors, outliers, circle in stages:
        caption = f"RMS {size(_rms(errors[~outliers]), track.quantity.unit)}"
        reach = _reach(factor * errors[~outliers], 1.3 * circle)
        if track.quantity.size == 2:
            picture = _scatter(factor * errors, outliers, reach, circle, track.axis_names, unit)
            keys = legend(
                [(f"{outliers.sum()} of {len(outliers)} set aside", "outlier")] * bool(outliers.any())
            )
            caption += "; the ring is 3σ of the noise" * (circle > 0)
        else:
            picture = _histogram(factor * errors[~outliers], reach, unit)
            keys = _axis_keys(track)
        yield card(f"{track.title}, {stage}", picture, [f"{caption}. ", keys])


def _scatter(
    errors: Array, outliers: Array, reach: float, circle: float, names: Sequence[str], unit: str
) -> Markup:
    is_image = names[0] == "u"
    axes = Axes((-reach, reach), (reach, -reach) if is_image else (-reach, reach), _SQUARE, _SQUARE)
    turn = np.linspace(0, 2 * np.pi, 49)
    return axes.draw(
        f"{names[0]} in {unit}",
        f"{names[1]} in {unit}",
        axes.dots(errors[~outliers, 0], errors[~outliers, 1], colour(0)),
        axes.dots(errors[outliers, 0], errors[outliers, 1], "outlier"),
        path(axes.place(circle * np.cos(turn), circle * np.sin(turn)), "bound") if circle > 0 else None,
    )


def _histogram(errors: Array, reach: float, unit: str) -> Markup:
    edges = np.linspace(-reach, reach, min(_BINS, 2 * int(len(errors) ** 0.5 / 2) + 5) + 1)
    counts = [np.histogram(np.clip(axis[~np.isnan(axis)], -reach, reach), edges)[0] for axis in errors.T]
    axes = Axes((-reach, reach), (0, 1.1 * max(int(np.max(counts)), 4)), _SQUARE, _SQUARE)
    outlines = (
        axes.line(edges.repeat(2), np.pad(count.repeat(2), 1), f"line {colour(i)}")
        for i, count in enumerate(counts)
    )
    return axes.draw(f"error in {unit}", "count", outlines)


def _axis_keys(track: Track) -> list[Markup]:
    return legend((name, colour(i)) for i, name in enumerate(track.axis_names) if track.quantity.size > 1)


def _timeline(track: Track) -> tuple[Array, str]:
    if np.ptp(track.t) == 0:
        return np.arange(float(len(track.t))), "measurement"
    return (track.t + 1, "sample, counted from 1") if (track.t % 1 == 0).all() else (track.t, _TIME)


def _errors_over_time(track: Track, height: int, posture_names: Sequence[str] = ()) -> Markup:
    (x, label), (factor, unit) = _timeline(track), track.error_unit
    errors, bound, out = factor * track.after, 3 * factor * track.sigma, track.outliers
    reach = _reach(errors[~out], 1.3 * float(np.median(bound)))
    axes = Axes(span(x, 0.01), (-reach, reach), _WIDE, height, label != _TIME)
    steps = np.flatnonzero(np.diff(bound, prepend=np.nan) != 0)
    if len(steps) > _MOST_BANDS:  # targets with unlike noise, seen by turns
        steps, bound = steps[:1], np.full(len(x), bound.max())
    corners = np.array([axes.x[0], *x[steps[1:]].repeat(2), axes.x[1]])
    largest = np.abs(errors[out]).argmax(axis=1)
    return axes.draw(
        label,
        f"error in {unit}",
        (axes.dots(x[~out], axis[~out], colour(i)) for i, axis in enumerate(errors.T)),
        axes.dots(x[out], errors[out, largest], "outlier"),
        (axes.line(corners, sign * bound[steps].repeat(2), "bound") for sign in (-1, 1)),
        behind=_stripes(axes, x, track.postures, posture_names) if posture_names else None,
    )


def _stripes(axes: Axes, x: Array, postures: Array, names: Sequence[str]) -> Iterator[Markup]:
    starts = np.flatnonzero(np.diff(postures, prepend=-1))
    if len(starts) <= _MOST_BANDS:
        edges = [axes.x[0], *((x[starts[1:]] + x[starts[1:] - 1]) / 2), axes.x[1]]
        for i, start in enumerate(starts):
            style = "band" if i % 2 else "band clear"
            yield axes.box((edges[i], edges[i + 1]), axes.y, style, names[postures[start]])


def _course(track: Track, posture_names: Sequence[str]) -> Markup:
    kept = ~track.outliers & ~np.isnan(track.after).any(axis=1)
    keys, worst = _axis_keys(track) + legend([("set aside", "outlier")] * bool(track.outliers.any())), ""
    if kept.any():
        squares = np.bincount(track.postures[kept], np.sum(track.after[kept] ** 2, axis=1))
        rms = np.sqrt(squares / np.maximum(np.bincount(track.postures[kept]), 1))
        place = int(rms.argmax())
        worst = f"Largest RMS: {size(float(rms[place]), track.quantity.unit)}, in {posture_names[place]}."
    return card(track.title, _errors_over_time(track, _LOW, posture_names), [keys, worst])


def _overlay(track: Track) -> Markup:
    x, label = _timeline(track)
    predicted, kept = track.measured + track.after, ~track.outliers
    limits = span(np.stack([track.measured, predicted])[:, kept], 0.1)
    axes = Axes(span(x, 0.01), limits, _WIDE, _LOW, label != _TIME)
    lines = (
        axes.line(x[kept], values[kept, i], f"{style} {colour(i)}")
        for style, values in (("glow", track.measured), ("line", predicted))
        for i in range(track.quantity.size)
    )
    pictures = axes.draw(label, track.quantity.unit, lines), _errors_over_time(track, _LOW * 3 // 4)
    before, after = (
        size(_rms(errors[~outliers]), track.quantity.unit)
        for errors, outliers in ((track.before, track.fit_outliers), (track.after, track.outliers))
    )
    keys = _axis_keys(track) + legend([("set aside", "outlier")] * bool(track.outliers.any()))
    return card(track.title, pictures, [keys, f"RMS {after}; before, {before}."])
