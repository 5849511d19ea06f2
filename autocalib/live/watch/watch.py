"""One result under watch: views come in, and are tested every few seconds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from autocalib.config.live import WatchSettings
from autocalib.live.watch.baseline import Baseline
from autocalib.live.watch.changes import Judgement, judge
from autocalib.live.watch.keeping import worth_keeping
from autocalib.live.watch.offering import NotYetError, offer
from autocalib.live.watch.rows import Rows, linearise_views
from autocalib.live.watch.suspects import suspects_of
from autocalib.live.watch.verdict import Verdict, verdict_on
from autocalib.live.watch.views import View
from autocalib.result import Result

TEST_PERIOD = 5.0
"""The least time between two tests, in s on the joints' clock."""

_RETRY_PERIOD, _RENEWAL_PERIOD = 15.0, 300.0  # s until an offer is tried again, and until one is improved


class Watch:
    """Holds the kept `views`, the last test's `verdict`, and an `offer` or the `obstacle` to one.

    `began` is the time of the first view that showed what the verdict names.
    """

    def __init__(self, baseline: Baseline, settings: WatchSettings) -> None:
        self.baseline, self._settings = baseline, settings
        self.views: list[View] = []
        self.verdict, self.began = Verdict(), math.nan
        self.offer: Result | None = None
        self.obstacle = ""
        self._suspects = suspects_of(baseline)
        self._directions = np.hstack([suspect.root for suspect in self._suspects])
        self._rows: Rows | None = None
        self._new: list[View] = []
        self._tested = self._tried = -math.inf
        self._offered_for: list[frozenset[str]] = []

    def add(self, views: Sequence[View]) -> bool:
        """Take in views, test if that is due, and return whether it was."""
        self._new += views
        if not self._new or abs(self._new[-1].time - self._tested) < TEST_PERIOD:
            return False
        self._tested = self._new[-1].time
        rows, judgement = self.test(TEST_PERIOD / self._settings.false_alarm_period)
        self._renew_offer(rows, judgement)
        kept = worth_keeping(judgement, self._settings.views)
        self.views, self._rows = list(compress(self.views, kept)), rows[kept]
        return True

    def test(self, false_alarm: float, views: Sequence[View] = ()) -> tuple[Rows, Judgement]:
        """Reach a verdict on all views and some more, with a given probability of a false alarm."""
        new, self._new = [*self._new, *views], []
        rows = linearise_views(self.baseline, new, self._directions)
        self.views, self._rows = self.views + new, self._rows + rows if self._rows else rows
        judgement = judge(self.baseline, self._suspects, self.views, self._rows, false_alarm)
        self.verdict = verdict_on(self.baseline, self.views, self._rows, judgement, self._settings.tolerance)
        self.began = min((self.views[change.start].time for change in self.verdict.changes), default=math.nan)
        return self._rows, judgement

    def _renew_offer(self, rows: Rows, judgement: Judgement) -> None:
        if self.verdict.holds:
            self.offer, self.obstacle, self._tried = None, "", -math.inf
            return
        # An offer stands for as long as the same parts are blamed. A further change ends it at once.
        blamed = [frozenset(one.suspect.name for one in change.explanations) for change in judgement.changes]
        is_same = len(blamed) == len(self._offered_for) and all(
            map(frozenset.__and__, blamed, self._offered_for)
        )
        if self.verdict.contradicted or not is_same:
            self.offer = None
        if abs(self._tested - self._tried) < (_RENEWAL_PERIOD if self.offer else _RETRY_PERIOD):
            return
        self._tried, self._offered_for = self._tested, blamed
        try:
            self.offer = offer(self.baseline, self.views, rows, judgement, self.verdict, self._directions)
            self.obstacle = ""
        except NotYetError as error:
            self.offer, self.obstacle = None, str(error)
