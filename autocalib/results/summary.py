"""A result in the terminal."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from autocalib.estimation.observability import Estimate
from autocalib.measurements.registry import quantities
from autocalib.results.calibration import Calibration

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red", "weak": "yellow", "undetermined": "red"}
_SMALL_UNITS = {"m": "mm", "rad": "mrad", "s": "ms", "rad/Nm": "mrad/Nm", "m/N": "mm/N", "rad/s": "mrad/s"}
STAGES = {
    "before": "before",
    "fitted": "fitted",
    "held_out": "held out",
    "held_out_all_rows": "with outliers",
    "held_out_region": "other half",
    "expected_region": "expected there",
}
_FILES = ("calibration.yaml", "calibrated.urdf", "camera_info", "controller.yaml", "report.html")
_MOST_FINDINGS = 3
_ABOUT_VALUES = ("value_weak", "value_undetermined", "gauge_reference")


def readable(value: float, unit: str) -> str:
    """Return a figure to three digits, in the unit that people think in."""
    if unit in _SMALL_UNITS:
        value, unit = 1e3 * value, _SMALL_UNITS[unit]
    return f"{value:.{0 if abs(value) >= 999.5 else 3}{'f' if abs(value) >= 999.5 else 'g'}} {unit}".rstrip()


def unit_of(figure: str) -> str:
    """Return the unit of a figure such as `pixel_rms`."""
    quantity = quantities().get(figure)
    return quantity.unit if quantity else ""


def with_sigma(estimate: Estimate) -> tuple[str, str, str]:
    """Return the value and σ, rounded to σ's second digit, and their unit."""
    scale = 1e3 if estimate.unit in _SMALL_UNITS else 1.0
    value, sigma, unit = (
        scale * estimate.value,
        scale * estimate.sigma,
        _SMALL_UNITS.get(estimate.unit, estimate.unit),
    )
    if not 0 < sigma < math.inf:
        return f"{value:.6g}", "", unit
    digits = max(0, 1 - math.floor(math.log10(sigma)))
    return f"{value:.{digits}f}", f"{sigma:.{digits}f}", unit


def plain_table(*headers: str, figures: int = 0) -> Table:
    """Return a table without rules; the `figures` columns after the first are set to the right."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if 0 < place <= figures else "left", overflow="fold")
    return table


def print_summary(
    result: Calibration, folder: Path | None = None, console: Console | None = None, *, verbose: bool = False
) -> None:
    """Print the verdict, the accuracy and the findings that matter most; if `verbose`, all there is."""
    console = console or Console(markup=False, highlight=False, emoji=False)
    console.print(Text(f"Verdict: {result.verdict}", f"bold {_COLOURS[result.verdict]}"))
    for line in _accuracy(result):
        console.print(Text(line), soft_wrap=True)
    findings = [*result.reasons, *(f"Note: {note}" for note in _notes(result, verbose=verbose))]
    shown = findings if verbose else findings[:_MOST_FINDINGS]
    for finding in shown:
        console.print(Text(f"  - {finding}"), soft_wrap=True)
    if result.needs_joint_correction:
        note = "Some joint errors do not fit in a URDF. The joint_corrector node applies them."
        console.print(note, soft_wrap=True)
    if verbose:
        for table in (
            _values(result),
            _terms(result),
            _repeatability(result),
            _errors(result),
            _hands(result),
        ):
            if table.row_count:
                console.print("", table)
        console.print()
    else:
        hidden = len(result.reasons) + len(result.notes) - len(shown)
        more = f"{hidden} more {'finding' if hidden == 1 else 'findings'}, and " if hidden else ""
        console.print(f"--verbose shows {more}every value ± σ.", soft_wrap=True)
    if folder is not None:
        names = [name for name in _FILES if (folder / name).exists()]
        console.print(Text(f"Files in {folder}: {', '.join(names)}"), soft_wrap=True)


def summary_text(result: Calibration) -> str:
    """Return the whole summary as plain text."""
    text = io.StringIO()
    console = Console(file=text, width=110, markup=False, highlight=False, emoji=False)
    print_summary(result, console=console, verbose=True)
    return text.getvalue()


def repeatability_unit(result: Calibration, name: str) -> str:
    """Return the unit of an entry in `repeatability`."""
    joint = result.robot.joints.get(name)
    return "m" if (joint.is_prismatic if joint else name.endswith(".position")) else "rad"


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


def _repeatability(result: Calibration) -> Table:
    table = plain_table("Repeats to", "σ", figures=1)
    for name, sigma in result.repeatability.items():
        table.add_row(Text(name), readable(sigma, repeatability_unit(result, name)))
    return table


def _values(result: Calibration) -> Table:
    table = plain_table("Value", "", "± σ", "", "", figures=2)
    for name, estimate in result.parameters.items():
        if estimate.status == "fixed":
            continue
        value, sigma, unit = with_sigma(estimate)
        if estimate.status == "undetermined":
            value = sigma = unit = ""
        word = "gauge" if estimate.gauge else estimate.status
        status = Text("" if word == "estimated" else word, _COLOURS.get(word, ""))
        table.add_row(Text(name), value, sigma, unit, status)
    return table


def _terms(result: Calibration) -> Table:
    table = plain_table("Joint term", "held out with it", "without it", "", figures=2)
    for gain in result.terms:
        figures = readable(gain.rms_with, gain.unit), readable(gain.rms_without, gain.unit)
        table.add_row(gain.term, *figures, "used" if gain.chosen else "not used")
    return table


def _errors(result: Calibration) -> Table:
    stages = [stage for stage in STAGES if stage in result.errors]
    table = plain_table("RMS error", *(STAGES[stage] for stage in stages), figures=len(stages))
    for figure in result.errors.get("fitted", {}):
        sizes = (result.errors[stage].get(figure) for stage in stages)
        cells = ("" if size is None else readable(size, unit_of(figure)) for size in sizes)
        table.add_row(figure.removesuffix("_rms"), *cells)
    return table


def _hands(result: Calibration) -> Table:
    table = plain_table(
        "At the end effector", "moved by", "σ now", "worst σ", "σ elsewhere", "held out", figures=5
    )
    for hand in result.hands:
        sizes = hand.correction, hand.sigma, hand.worst_sigma, hand.extrapolated_sigma, hand.miss
        figures = ("" if size is None else readable(size, "m") for size in sizes)
        table.add_row(Text(f"{hand.target} from {hand.sensor}"), *figures)
    return table
