"""A result's long tables, in the terminal."""

from __future__ import annotations

from rich.console import Console
from rich.table import Table
from rich.text import Text

from autocalib.results.calibration import Calibration
from autocalib.results.figures import STAGES, readable, repeatability_unit, unit_of, with_sigma

_COLOURS = {"weak": "yellow", "undetermined": "red"}


def plain_table(*headers: str, figures: int = 0) -> Table:
    """Return a table without rules; the `figures` columns after the first are set to the right."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if 0 < place <= figures else "left", overflow="fold")
    return table


def print_tables(result: Calibration) -> None:
    """Print every value, what each term bought, and the errors."""
    console = Console(markup=False, highlight=False, emoji=False)
    for table in (_values(result), _terms(result), _repeatability(result), _errors(result), _hands(result)):
        if table.row_count:
            console.print("", table)
    console.print()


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
