"""The `motion` section."""

from __future__ import annotations

from autocalib.config.section import Section


class Motion(Section):
    """How the robot moves while it records."""
