"""A result in the terminal."""

from __future__ import annotations

import io
import math
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from autocalib.estimation.observability import Estimate
from autocalib.measurements.registry import quantities
from autocalib.results.calibration import Calibration

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red", "weak": "yellow", "undetermined": "red"}
_SMALL_UNITS = {"m": "mm", "rad": "mrad", "s": "ms", "rad/Nm": "mrad/Nm", "m/N": "mm/N", "rad/s": "mrad/s"}
_STAGES = {
    "before": "before",
    "fitted": "fitted",
    "held_out": "held out",
    "held_out_all_rows": "with outliers",
}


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


def print_summary(result: Calibration, folder: Path | None = None, console: Console | None = None) -> None:
    """Print each value ± σ, the errors before and after, the verdict, and where the files are."""
    console = console or Console(markup=False, highlight=False, emoji=False)
    for table in (_values(result), _terms(result), _errors(result), _hands(result)):
        if table.row_count:
            console.print(table, "")
    for note in result.notes:
        console.print(Text(f"Note: {note}"), soft_wrap=True)
    if result.needs_joint_correction:
        note = "Note: Some joint errors do not fit in a URDF. The joint_corrector node applies them."
        console.print(note, soft_wrap=True)
    console.print(Text(f"Verdict: {result.verdict}", f"bold {_COLOURS[result.verdict]}"))
    for reason in result.reasons:
        console.print(Text(f"  - {reason}"), soft_wrap=True)
    if folder is not None:
        names = [
            n
            for n in ("calibration.yaml", "calibrated.urdf", "camera_info", "controller.yaml", "report.html")
            if (folder / n).exists()
        ]
        console.print(Text(f"Files in {folder}: {', '.join(names)}"), soft_wrap=True)


def summary_text(result: Calibration) -> str:
    """Return the summary as plain text."""
    text = io.StringIO()
    print_summary(result, console=Console(file=text, width=110, markup=False, highlight=False, emoji=False))
    return text.getvalue()


def _values(result: Calibration) -> Table:
    table = plain_table("Value", "", "± σ", "", "", figures=2)
    for name, estimate in result.parameters.items():
        if estimate.status == "fixed":
            continue
        value, sigma, unit = with_sigma(estimate)
        if estimate.status == "undetermined":
            value = sigma = unit = ""
        status = Text(
            "" if estimate.status == "estimated" else estimate.status,
            _COLOURS.get(estimate.status, ""),
        )
        table.add_row(Text(name), value, sigma, unit, status)
    return table


def _terms(result: Calibration) -> Table:
    table = plain_table("Joint term", "held out with it", "without it", "", figures=2)
    for gain in result.terms:
        figures = readable(gain.rms_with, gain.unit), readable(gain.rms_without, gain.unit)
        table.add_row(gain.term, *figures, "used" if gain.chosen else "not used")
    return table


def _errors(result: Calibration) -> Table:
    stages = [stage for stage in _STAGES if stage in result.errors]
    table = plain_table("RMS error", *(_STAGES[stage] for stage in stages), figures=len(stages))
    for figure in result.errors.get("fitted", {}):
        cells = (readable(result.errors[stage].get(figure, math.nan), unit_of(figure)) for stage in stages)
        table.add_row(figure.removesuffix("_rms"), *cells)
    return table


def _hands(result: Calibration) -> Table:
    table = plain_table("At the end effector", "error before", "σ now", "worst σ", "held out", figures=4)
    for hand in result.hands:
        sizes = hand.correction, hand.sigma, hand.worst_sigma, hand.miss
        figures = ("" if size is None else readable(size, "m") for size in sizes)
        table.add_row(Text(f"{hand.target} from {hand.sensor}"), *figures)
    return table
