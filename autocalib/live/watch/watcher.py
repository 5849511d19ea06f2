"""The watcher node's work: following the result in use, keeping the files, and saying how things stand."""

from __future__ import annotations

import json
import math
import time
from dataclasses import replace
from pathlib import Path

from autocalib.config import Config
from autocalib.errors import InputError, RunAbortedError
from autocalib.geometry import Array
from autocalib.live.protocol import explain
from autocalib.live.status import ERROR, OK, WARN, Entry
from autocalib.live.store import Store
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.keeping import read_views, write_views
from autocalib.live.watch.picking import JointLog, Picker
from autocalib.live.watch.rows import visits_of
from autocalib.live.watch.watch import Watch
from autocalib.recording.model import Stream
from autocalib.result import Result, load_result

_NAME = "calibrate/watch"
_SAVE_PERIOD = 60.0  # s
_FEWEST_VISITS = 4  # with fewer, no change could be sure
_LEVELS = {"idle": WARN, "untested": OK, "holds": OK, "doubtful": OK, "moved": ERROR, "contradicted": ERROR}


class Watcher:
    """Give `joints` the joint states and `add` the sightings, and call `step` a few times a second."""

    def __init__(self, config: Config, store: Store) -> None:
        self.joints = JointLog()
        self._config, self._store = config, store
        self._id = self._current = self._trouble = self._note = ""
        self._is_applied = False
        self._watch: Watch | None = None
        self._picker: Picker | None = None
        self._offered: Result | None = None
        self._saved = -math.inf

    def follow(self, applied: str) -> None:
        """Watch the result in the folder `applied`, or without one the result on /tf_static."""
        try:
            self._current, self._is_applied = self._store.read_state().current, bool(applied)
            wanted = Path(applied).name or self._current
            if wanted != self._id:
                self._id, self._watch, self._picker, self._offered = wanted, None, None, None
                self._trouble = self._note = ""
                if wanted:
                    self._open()
        except Exception as error:  # noqa: BLE001 (the end of this node would end the others)
            self._trouble = explain(error)

    def _open(self) -> None:
        result = load_result(self._store.result_folder(self._id))
        if result.belief is None:
            raise RunAbortedError(
                f"The calibration {self._id} has no belief.npz. If its targets and sensors are on links that "
                "joints with encoders move, call calibrate/solve and calibrate/apply."
            )
        baseline = Baseline(result, result.belief)
        self._watch = Watch(baseline, self._config.watch)
        self._picker = Picker(baseline, self.joints, self._config.watch.rate)
        try:
            views = read_views(self._store.watched_views, self._id, baseline.joints)
        except InputError as error:
            aside = self._store.watched_views.with_suffix(".unread")
            self._store.watched_views.replace(aside)
            views, self._note = (
                [],
                f"The stored views are set aside as {aside.name}: that file {error.problem}.",
            )
        if self._watch.add([view for view in views if view.stream in baseline.streams]):
            self._write_offer(self._watch)

    def add(self, stream: Stream, stamp: float, rows: Array) -> None:
        """Take in the rows (N, C) of a stream's table that a sensor stamped so."""
        if self._picker:
            self._picker.add(stream, stamp, rows)

    def step(self) -> None:
        """Test, if that is due."""
        if not (self._watch and self._picker):
            return
        held = self._watch.verdict.holds
        try:
            if self._watch.add(self._picker.take()):
                self._trouble = self._note = ""
                if held != self._watch.verdict.holds or time.monotonic() > self._saved + _SAVE_PERIOD:
                    self.save()
                if self._watch.offer is not self._offered or not self._watch.offer:
                    self._write_offer(self._watch)
        except OSError as error:
            self._note = f"Nothing is stored. {explain(error)}"
        except Exception as error:  # noqa: BLE001 (the end of this node would end the others)
            self._trouble, self._watch = explain(error), Watch(self._watch.baseline, self._config.watch)

    def save(self) -> None:
        """Store the views."""
        if self._watch and self._watch.views:
            write_views(self._store.watched_views, self._id, self._watch.baseline.joints, self._watch.views)
            self._saved = time.monotonic()

    def _write_offer(self, watch: Watch) -> None:
        offer = watch.offer and replace(watch.offer, provenance={**watch.offer.provenance, "prior": self._id})
        self._store.replace_offer(self._id, offer.save if offer else None)
        self._offered = watch.offer

    @property
    def offer(self) -> Path | None:
        """The folder of the result that calibrate/apply would take from the watch."""
        return self._store.offer(self._id) if self._id == self._current else None

    @property
    def may_apply(self) -> bool:
        """Whether an offer may be applied unasked. After a rollback it may not: that was somebody's wish."""
        if not (self._config.apply.automatic and self._is_applied and self._offered and self.offer):
            return False
        return next((past.id for past in self._store.history() if past.verdict != "fail"), "") == self._id

    def entry(self) -> Entry:
        """Return the state for /diagnostics."""
        watch = self._watch
        if self._trouble or not (watch and self._picker):
            cause = self._trouble or "There is no calibration yet."
            return Entry(_NAME, _LEVELS["idle"], f"Nothing is watched. {cause}", {"state": "idle"})
        state, message = self._state(watch)
        seen = {view.stream.sensor: view.time for view in watch.views}
        if unseen := [name for name in self._config.sensors if name not in seen and state != "untested"]:
            message += f" Not tested: {', '.join(unseen)}."
        if self._picker.passed_over and state == "untested":
            message += f" Views are passed over for {self._picker.passed_over.most_common(1)[0][0]}."
        suspects = [
            [{"name": one.suspect.name, **one.suspect.figures(one.size)} for one in change.explanations]
            for change in watch.verdict.changes
        ]
        values = {
            "state": state,
            "result": str(self._store.result_folder(self._id)),
            "views": str(len(watch.views)),
            "last_seen": json.dumps(seen),
            "passed_over": json.dumps(self._picker.passed_over),
            "moved": json.dumps(suspects, ensure_ascii=False),
            "shift": f"{watch.verdict.shift:.6f}",
            "since": f"{watch.began:.3f}" if suspects else "",
            "offer": str(self.offer or ""),
        }
        return Entry(_NAME, _LEVELS[state], f"{message} {self._note}".strip(), values)

    def _state(self, watch: Watch) -> tuple[str, str]:
        verdict = watch.verdict
        subject = f"The calibration {self._id}" + ("" if self._is_applied else ", which is not applied,")
        if not verdict.holds:
            cure = "A new result is ready: call calibrate/apply." if self.offer else watch.obstacle
            cure = cure if self._id == self._current else f"The newer {self._current} is not applied yet."
            state = "contradicted" if verdict.contradicted else "moved"
            return state, f"{subject} no longer holds. {verdict.describe()} {cure}".rstrip()
        if verdict.is_doubtful:
            return "doubtful", f"{subject} disagrees with the latest views. More postures will tell."
        if not watch.views or visits_of(watch.baseline, watch.views)[-1] + 1 < _FEWEST_VISITS:
            return "untested", f"{subject} is not tested yet: the targets have hardly been seen."
        return "holds", f"{subject} holds."
