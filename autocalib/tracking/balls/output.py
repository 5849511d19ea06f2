"""The tracks as a table and as a plot."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autocalib.files.table import write_table
from autocalib.tracking.balls.watching import Ball

_UPPER = np.triu_indices(3)
COLUMNS = (
    *("t", "ball", "x", "y", "z", "vx", "vy", "vz", "catch_t", "catch_x", "catch_y", "catch_z"),
    *("ax", "ay", "az", "sigma_x", "sigma_y", "sigma_z", "sigma_vx", "sigma_vy", "sigma_vz", "catch_sigma_t"),
    *(f"catch_cov_{'xyz'[i]}{'xyz'[j]}" for i, j in zip(*_UPPER, strict=True)),
)


def by_label(balls: Sequence[Ball]) -> dict[int, list[Ball]]:
    """Return each track's rows."""
    tracks = defaultdict(list)
    for ball in balls:
        tracks[ball.label].append(ball)
    return dict(tracks)


def write_balls(path: Path, balls: Sequence[Ball]) -> None:
    """Write balls.csv. The catch's cells are empty for a ball that will not reach the surface."""
    write_table(path, COLUMNS, map(_row, balls))


def _row(ball: Ball) -> list[str | float]:
    catch = ball.catch
    where = [catch.t, *catch.position] if catch else [math.nan] * 4
    how_sure = [catch.t_sigma, *catch.covariance[_UPPER]] if catch else [math.nan] * 7
    sigmas = np.sqrt(np.diag(ball.covariance)[:6])
    return [ball.t, str(ball.label), *ball.state[:6], *where, *ball.state[6:], *sigmas, *how_sure]


def plot_balls(path: Path, balls: Sequence[Ball]) -> None:
    """Draw the flights from the side and from above, and how sure each catch was over time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic([["side", "catch"], ["top", "catch"]], width_ratios=[2, 1])
    for label, track in by_label(balls).items():
        colour, positions = f"C{label % 10}", np.array([ball.state[:3] for ball in track])
        catches = [(ball.t, ball.catch) for ball in track if ball.catch]
        for name, axis in (("side", 2), ("top", 1)):
            axes[name].plot(
                positions[:, 0], positions[:, axis], ".-", color=colour, markersize=3, linewidth=0.8
            )
            axes[name].annotate(str(label), (positions[0, 0], positions[0, axis]), color=colour)
            if catches:
                axes[name].plot(*catches[-1][1].position[[0, axis]], "x", color=colour)
        if catches:
            ahead = [catches[-1][1].t - t for t, _ in catches]
            sigmas = [1000 * math.sqrt(np.trace(catch.covariance)) for _, catch in catches]
            axes["catch"].semilogy(ahead, sigmas, color=colour)
    axes["side"].set(title="From the side; × is the catch", xlabel="x (m)", ylabel="z (m)")
    axes["top"].set(title="From above", xlabel="x (m)", ylabel="y (m)")
    axes["catch"].set(title="The catch point's σ", xlabel="time to the catch (s)", ylabel="σ (mm)")
    axes["catch"].invert_xaxis()
    for own in axes.values():
        own.grid(alpha=0.3)
    figure.savefig(path, dpi=100)
