"""Proving postures and straight moves free of collisions.

A move is not just sampled. Each pair's gap can change no faster than a known rate, so a gap measured
at one posture clears a stretch of the move around it; stretches that are not cleared are split and
measured again (Schwarzer, Saha and Latombe's adaptive checking).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from autocalib.geometry import Array
from autocalib.planning.collision.body import Body
from autocalib.planning.collision.pairs import TOUCHING, Pairs

# Measured gaps must beat the margin by these factors, or proving a move could take for ever.
_SPARE_ON_MOVES = 1.05
_SPARE_AT_POSTURES = 1.1
_TOLERANCE = 0.02  # of the margin
_REGAIN = 0.03  # margin that a pair must regain for each metre that it may have moved from a tight start
_SPLIT = 3
_MAX_ROWS = 200_000  # gaps measured at once, to bound memory


@dataclass(frozen=True)
class Contact:
    """Two things that are too close, and their gap in m."""

    first: str
    second: str
    gap: float

    def __str__(self) -> str:
        state = "touch" if self.gap < TOUCHING else f"are only {1000 * self.gap:.0f} mm apart"
        return f"'{self.first}' and '{self.second}' {state}"


@dataclass(frozen=True, eq=False)
class Checker:
    """Keeps each pair its margin apart.

    `tight_starts` holds postures where the robot was found, each with the smaller margins (P,) that
    apply there. Without them a robot parked inside its margin could never leave.
    """

    body: Body
    pairs: Pairs
    tight_starts: tuple[tuple[Array, Array], ...] = ()
    _verdicts: dict[bytes, bool] = field(default_factory=dict, init=False)

    def leaving(self, q: Array) -> tuple[Checker, list[Contact]]:
        """Return a checker that lets the robot leave and reach q, and the pairs that are too close there."""
        wanted = _SPARE_AT_POSTURES * self.pairs.margins
        gaps = self.gaps(q[None], np.arange(len(wanted)))[0]
        if (gaps >= wanted).all():
            return self, []
        allowed = np.where(gaps < wanted, 0.8 * gaps, np.inf)
        return replace(self, tight_starts=(*self.tight_starts, (q, allowed))), self._contacts(gaps, wanted)

    def contacts(self, q: Array) -> list[Contact]:
        """Return the pairs that are too close at a posture (n,), the closest first."""
        pair = np.arange(len(self.pairs.margins))
        wanted = _SPARE_AT_POSTURES * self._margins(q[None], np.zeros_like(pair), pair)
        return self._contacts(self.gaps(q[None], pair)[0], wanted)

    def gaps(self, q: Array, pairs: Array) -> Array:
        """Return the gaps (N, K) of some `pairs` (K,) at postures (N, n), in m: exact where they
        are too small.
        """
        at, column = np.indices((len(q), len(pairs))).reshape(2, -1)
        wanted, alone = _SPARE_AT_POSTURES * self.pairs.margins[pairs[column]], np.arange(len(at))
        gaps = self._gaps(q, at, pairs[column], wanted, wanted, alone, tolerance=_TOLERANCE * TOUCHING)
        return gaps.reshape(len(q), len(pairs))

    def only(self, kept: Array) -> Checker:
        """Return a checker of the pairs of a mask (P,)."""
        tight_starts = tuple((q, allowed[kept]) for q, allowed in self.tight_starts)
        return Checker(self.body, self.pairs.only(kept), tight_starts)

    def free_postures(self, q: Array) -> Array:
        """Return which postures (N, n) keep all margins."""
        is_free = np.ones(len(q), bool)
        for rows in self._batches(len(q), 1):
            at, pair = np.indices((len(rows), len(self.pairs.margins))).reshape(2, -1)
            wanted = _SPARE_AT_POSTURES * self._margins(q[rows], at, pair)
            is_free[rows[at[self._gaps(q[rows], at, pair, wanted, wanted, at) < wanted]]] = False
        return is_free

    def free_moves(self, q_from: Array, q_to: Array) -> Array:
        """Return which straight moves (N, n) between free postures keep all margins all the way."""
        keys = [move.tobytes() for move in np.hstack([q_from, q_to])]
        new = np.flatnonzero([key not in self._verdicts for key in keys])
        for rows in (new[batch] for batch in self._batches(len(new), 4 * _SPLIT)):
            verdicts = self._free_moves(q_from[rows], q_to[rows] - q_from[rows])
            self._verdicts.update(zip((keys[row] for row in rows), verdicts, strict=True))
        return np.array([self._verdicts[key] for key in keys], bool)

    def _free_moves(self, q_from: Array, steps: Array) -> Array:
        swing = np.abs(steps) @ self.pairs.rates.T * (1 + _REGAIN * bool(self.tight_starts))
        is_free = np.ones(len(steps), bool)
        move, pair = np.nonzero(swing)
        stretch, stretches = np.zeros_like(move), 1
        while len(move):
            places, at = np.unique(move * stretches + stretch, return_inverse=True)
            moves, shares = places // stretches, (places % stretches + 0.5) / stretches
            q = q_from[moves] + shares[:, None] * steps[moves]
            margins = self._margins(q, at, pair)
            wanted, enough = _SPARE_ON_MOVES * margins, margins + swing[move, pair] / (2 * stretches)
            gaps = self._gaps(q, at, pair, wanted, np.maximum(wanted, enough), move)
            is_free[move[gaps < wanted]] = False
            is_open = (gaps < enough) & is_free[move]
            move, pair = np.repeat(move[is_open], _SPLIT), np.repeat(pair[is_open], _SPLIT)
            stretch = (_SPLIT * stretch[is_open, None] + np.arange(_SPLIT)).ravel()
            stretches *= _SPLIT
        return is_free

    def _margins(self, q: Array, at: Array, pair: Array) -> Array:
        margins: Array = self.pairs.margins[pair]
        for start, allowed in self.tight_starts:
            moved = np.abs(self.body.space.difference(start, q)) @ self.pairs.rates.T
            margins = np.minimum(margins, allowed[pair] + _REGAIN * moved[at, pair])
        return margins

    def _gaps(
        self,
        q: Array,
        at: Array,
        pair: Array,
        wanted: Array,
        enough: Array,
        group: Array,
        tolerance: float = np.inf,
    ) -> Array:
        """Return lower bounds on gaps. Once one of a `group` is truly under `wanted`, the rest stay rough."""
        body, shapes = self.body, self.pairs.shapes[pair]
        T_root_shape = body.place(q)
        gaps = body.hull_gaps(T_root_shape, at, shapes, enough, np.minimum(_TOLERANCE * wanted, tolerance))
        short = np.flatnonzero(gaps < wanted)
        is_refinable = body.can_refine(shapes[short])
        failed = set(group[short[~is_refinable]])
        for row in sorted(short[is_refinable], key=gaps.__getitem__):
            if group[row] not in failed:
                gaps[row] = body.exact_gap(T_root_shape[at[row]], *shapes[row])
                if gaps[row] < wanted[row]:
                    failed.add(group[row])
        return gaps

    def _batches(self, count: int, rows_per_pair: int) -> list[Array]:
        size = max(1, _MAX_ROWS // (rows_per_pair * (1 + len(self.pairs.margins))))
        return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]

    def _contacts(self, gaps: Array, wanted: Array) -> list[Contact]:
        contacts: dict[tuple[str, ...], Contact] = {}
        for pair in sorted(np.flatnonzero(gaps < wanted), key=gaps.__getitem__):
            first, second = (self.body.shapes[i].name for i in self.pairs.shapes[pair])
            contacts.setdefault((first, second), Contact(first, second, float(gaps[pair])))
        return list(contacts.values())
