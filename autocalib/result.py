"""The result, as users hold it. It stands above both its folder and its report, so it can save itself."""

from __future__ import annotations

from pathlib import Path

from autocalib.results.calibration import Calibration
from autocalib.results.folder import load_calibration, save_calibration


class Result(Calibration):
    """A calibration and how far to trust it."""

    def save(self, folder: Path | str, *, report: bool = True) -> Path:
        """Write the result folder, and return where it is.

        An earlier result there moves to `history/`. A `fail` never replaces one: it goes to `failed/`.
        """
        if not report:
            return save_calibration(self, Path(folder), page=None)
        from autocalib.report.page import render_report

        return save_calibration(self, Path(folder), page=render_report(self))


def load_result(folder: Path | str) -> Result:
    """Read a result from its folder, or from the calibration.yaml in it."""
    return load_calibration(Result, folder)
