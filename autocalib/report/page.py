"""The report's sections, in order."""

from __future__ import annotations

import numpy as np

from autocalib.report import sections
from autocalib.report.coverage import coverage_section
from autocalib.report.extrinsics import extrinsics_section
from autocalib.report.markup import document, tag
from autocalib.report.residual_map import residual_map_section
from autocalib.report.residuals import residual_sections
from autocalib.report.robot_picture import robot_section
from autocalib.results.calibration import Calibration


def render_report(result: Calibration) -> str:
    """Return the page. That of a result which was read from a folder has no plots of residuals."""
    assessment, title = result.assessment, f"Calibration of {result.robot.name}"
    solved = str(result.provenance.get("created", "")).replace("T", " ").replace("+00:00", " UTC")
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        return document(
            f"{title}: {result.verdict}",
            tag("p", f"{title}, {solved}" if solved else title, class_="dim"),
            sections.verdict_banner(result),
            sections.headline_tiles(result),
            sections.accuracy_sections(result),
            sections.values_section(result),
            residual_sections(assessment) if assessment else None,
            residual_map_section(result, assessment) if assessment else None,
            sections.repeatability_section(result),
            sections.terms_section(result),
            coverage_section(result, assessment) if assessment else None,
            extrinsics_section(result),
            robot_section(result),
            sections.provenance_section(result),
        )
