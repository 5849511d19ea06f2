"""A result in the terminal. Rich is slow to import, so it is left to colours and tables."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from pathlib import Path

from autocalib.results.calibration import Calibration
from autocalib.results.figures import STAGES, readable, unit_of

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red"}
_FILES = ("calibration.yaml", "calibrated.urdf", "camera_info", "controller.yaml", "report.html")
_MOST_FINDINGS = 3
_ABOUT_VALUES = ("value_weak", "value_undetermined", "gauge_reference")


def print_summary(result: Calibration, folder: Path | None = None, *, verbose: bool = False) -> None:
    """Print the verdict, the accuracy and the findings that matter most; if `verbose`, all there is."""
    _print_verdict(result.verdict)
    findings = [*result.reasons, *(f"Note: {note}" for note in _notes(result, verbose=verbose))]
    shown = findings if verbose else findings[:_MOST_FINDINGS]
    for line in (*_accuracy(result), *(f"  - {finding}" for finding in shown)):
        print(line)
    if result.needs_joint_correction:
        print("Some joint errors do not fit in a URDF. The joint_corrector node applies them.")
    if verbose:
        from autocalib.results.terminal_tables import print_tables

        print_tables(result)
    else:
        hidden = len(result.reasons) + len(result.notes) - len(shown)
        more = f"{hidden} more {'finding' if hidden == 1 else 'findings'}, and " if hidden else ""
        print(f"--verbose shows {more}every value ± σ.")
    if folder is not None:
        print(f"Files in {folder}: {', '.join(name for name in _FILES if (folder / name).exists())}")


def _print_verdict(verdict: str) -> None:
    line = f"Verdict: {verdict}"
    if sys.stdout.isatty():
        from rich.console import Console

        Console(highlight=False).print(line, style=f"bold {_COLOURS[verdict]}")
    else:
        print(line)


def _accuracy(result: Calibration) -> Iterator[str]:
    if result.hands:
        hand = max(result.hands, key=lambda hand: hand.sigma)
        line = f"Accuracy: '{hand.sensor}' places '{hand.target}' to {readable(hand.sigma, 'm')} (σ)"
        line += f"; the calibration moved it by {readable(hand.correction, 'm')}."
        if hand.repeatability:
            line += f" The robot repeats to {readable(hand.repeatability, 'm')}."
        yield line
    stage = "held_out" if "held_out" in result.errors else "fitted"
    figures = []
    for figure, now in result.errors.get(stage, {}).items():
        unit, before = unit_of(figure), result.errors.get("before", {}).get(figure, math.nan)
        figures.append(
            f"{figure.removesuffix('_rms')} {readable(now, unit)} ({readable(before, unit)} before)"
        )
    if figures:
        yield f"Error, {STAGES[stage]}: {', '.join(figures)}."


def _notes(result: Calibration, *, verbose: bool) -> list[str]:
    """Return the notes; those on single values belong with the long table."""
    about_values = {found.message for found in result.findings if found.code in _ABOUT_VALUES}
    return [note for note in result.notes if verbose or note not in about_values]
