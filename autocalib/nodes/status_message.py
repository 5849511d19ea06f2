"""The status as a diagnostic_msgs/DiagnosticArray."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from autocalib.live.status import Entry, Status

DIAGNOSTICS_TOPIC = "/diagnostics"


def status_to_message(status: Status, stamp: Any) -> DiagnosticArray:
    return entries_to_message(status.to_entries(), stamp)


def entries_to_message(entries: Sequence[Entry], stamp: Any) -> DiagnosticArray:
    message = DiagnosticArray()
    message.header.stamp = stamp
    message.status = [
        DiagnosticStatus(
            name=entry.name,
            level=bytes([entry.level]),
            message=entry.message,
            hardware_id="autocalib",
            values=[KeyValue(key=key, value=value) for key, value in entry.values.items()],
        )
        for entry in entries
    ]
    return message


def status_from_message(message: DiagnosticArray) -> Status:
    return Status.from_entries(
        [
            Entry(entry.name, entry.level[0], entry.message, {pair.key: pair.value for pair in entry.values})
            for entry in message.status
        ]
    )


def for_aggregator(message: DiagnosticArray, node: str) -> DiagnosticArray:
    """Rename a message's entries `<node>: <name>`, as diagnostic_updater does, and return it."""
    for entry in message.status:
        entry.name = f"{node.lstrip('/')}: {entry.name}"
    return message
