"""report.html: one self-contained page."""

from __future__ import annotations

from html import escape

from autocalib.results.result import Result
from autocalib.results.summary import summary_text


def render_report(result: Result) -> str:
    """Return the page."""
    return f'<!doctype html><meta charset="utf-8"><title>Calibration</title><pre>{escape(summary_text(result))}</pre>\n'
