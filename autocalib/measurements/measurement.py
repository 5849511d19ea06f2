"""What every measurement model gives the solver."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from autocalib.finding import Finding
from autocalib.geometry import Array
from autocalib.model.chain import Chain, Posed
from autocalib.model.parameters import Values
from autocalib.model.rig import Rig
from autocalib.model.trajectories import JointTrajectories
from autocalib.recording.model import Series, Stream, TableKind

_Kind = TypeVar("_Kind", bound="Measurement")
_SAME_VIEW = 0.01  # rad or m


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Neighbouring axes of a residual that share a unit; its error is reported as `<name>_rms`.

    `typical_noise` stands in where the data are too few to show their own. `noise` is the user's.
    A held-out RMS over `tolerance` earns a warning, and ten times that a failure.
    Verifying a calibration accepts any error below `verify_floor`, and passes over a quantity without one.
    """

    name: str
    unit: str
    size: int
    typical_noise: float
    tolerance: float = np.inf
    noise_per_axis: bool = False
    noise: float | None = None
    least_noise: float = 0.0  # below this, errors are biases that do not average out
    verify_floor: float | None = None
    error_name: str = "residual"


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Predicted minus measured (N, D), and if asked for its derivatives.

    `jacobian` (N, D, K) is by the measurement's `columns`, then by its `nuisance_columns`, and then, where
    the values hold effects, by those in its `effect_cells`. `depths` (N,) are those in m of the points that
    a camera sees of a target.
    """

    residual: Array
    jacobian: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    depths: Array | None = None


class Measurement(ABC):
    """All rows of one stream, predicted in one call.

    Rows were taken at `t` (N,), and `measured` is (N, D). `instants` (n,) are the distinct times and
    `instant_of` (N,) each row's. `samples` (n,) is each instant's row in `Values.nuisance`, and
    `effect_cells` (n, E) the places in the flattened `Values.effects` of its chain's effects, and then of
    any shifts of its views.
    """

    quantities: tuple[Quantity, ...]
    columns: Array
    is_signal = False  # whether it is one long signal, rather than views from postures
    sees_joint_terms = False  # whether `on` suffices for it to follow joint terms that the config lacks
    patches: Array | None = None  # numbers (N,) for the parts of one view that stand in for postures
    advice = ""  # what would determine a vague value, where more postures would not
    misfit_cure = ""  # what to check if the residuals are large, where the joints' model is not the suspect
    places_target = True  # whether it shows where its target is, and not only how far away
    scale_column: int | None = None  # a position to hold, where nothing else gives these rows a scale
    presumed_columns: Array = np.zeros(
        0, int
    )  # of the sensor's own values that σ allows for, if not estimated
    row_sigma: Array | None = None  # each row's noise (N,) over the typical one; residuals are divided by it

    def __init__(self, stream: Stream, chain: Chain, t: Array, measured: Array) -> None:
        self.stream, self.chain, self.t, self.measured = stream, chain, t, measured
        self.rig = chain.rig
        self.nuisance_columns = chain.nuisance_columns
        self.instants, self.instant_of = np.unique(t, return_inverse=True)
        self.samples = np.zeros(len(self.instants), int)
        self.effect_cells = np.zeros((len(self.instants), 0), int)

    @classmethod
    def applies(cls, rig: Rig, stream: Stream, *, at_rest: bool) -> bool:  # noqa: ARG003
        """Return whether this model, of those that its kind lists, predicts a stream."""
        return True

    @classmethod
    def chain_for(cls, rig: Rig, trajectories: JointTrajectories, stream: Stream) -> Chain:
        """Return the chain whose joints this kind of measurement needs."""
        return Chain.between(rig, trajectories, stream.sensor, stream.target)

    @classmethod
    def build(cls, stream: Stream, chain: Chain, series: Series) -> Measurement:
        """Return the model of a stream's rows."""
        raise NotImplementedError

    @classmethod
    def rows_to_fit(cls, series: Series) -> Series:
        """Return the rows that a fit needs, where a recording can hold far more."""
        return series

    def in_units(self, residual: Array) -> Array:
        """Return residuals (N, D) as plain errors, without the weights of their rows."""
        return residual if self.row_sigma is None else residual * self.row_sigma[:, None]

    def probe_chain(self, rig: Rig, trajectories: JointTrajectories) -> Chain:
        """Return the chain whose ends an ideal sensor of this kind relates. The gauge follows from this."""
        return self.chain_for(rig, trajectories, self.stream)

    def probe(self, posed: Posed) -> Array | None:  # noqa: ARG002
        """Return the Jacobian (n, D, K) by the twists of an ideal sensor that does not place its target."""
        return None

    @abstractmethod
    def evaluate(self, values: Values, *, derive: bool = False) -> Evaluation:
        """Return the residuals, and with `derive` their Jacobian."""

    def on(self: _Kind, chain: Chain) -> _Kind:
        """Return this measurement on the same chain of a rig that has further values after its own."""
        moved = copy.copy(self)
        moved.chain, moved.rig = chain, chain.rig
        own = self.columns[: len(self.columns) - len(self.chain.columns)]
        moved.columns = np.concatenate([own, chain.columns])
        return moved

    def observed_poses(self, values: Values) -> tuple[Array, Array]:  # noqa: ARG002
        """Return the instants (m,) whose rows alone give T_sensor_target, and those poses (m, 4, 4)."""
        return np.zeros(0, int), np.zeros((0, 4, 4))

    def guesses(self, values: Values) -> Iterator[Values]:  # noqa: ARG002
        """Yield values that closed forms suggest; the caller keeps those that fit better."""
        yield from ()

    def fault(self, series: Series) -> Finding | None:  # noqa: ARG002
        """Return what is wrong if the rows cannot be what their table says; the fit then leaves them out."""
        return None

    @property
    def row_samples(self) -> Array:
        """Each row's (N,) place in `Values.nuisance`."""
        return np.asarray(self.samples[self.instant_of])

    @property
    def sees_rotation(self) -> bool:
        """Whether an ideal sensor of this kind would see the target turn. The gauge follows from this."""
        target = self.rig.config.targets.get(self.stream.target)
        return not (target and target.is_point)

    @property
    def unfelt_twists(self) -> Array:
        """The twists (k, 6) of the whole chain, in its base frame, that leave every residual as it is."""
        return np.zeros((0, 6))

    def axes(self) -> Iterator[tuple[Quantity, slice]]:
        """Yield each quantity with its axes of the residual."""
        start = 0
        for quantity in self.quantities:
            yield quantity, slice(start, start + quantity.size)
            start += quantity.size


class Observation(Measurement):
    """A measurement that depends only on where a target is, as its sensor sees it at one instant."""

    sees_joint_terms = True
    is_touch = False  # whether only one point of the sensor counts, so that it has no rotation to find
    has_view_shifts = False  # whether it follows a shift that is common to the rows of a view
    row_fields: tuple[str, ...] = ("t", "measured")  # the attributes that have an entry for each row

    def __init__(self, stream: Stream, chain: Chain, t: Array, measured: Array, own_columns: Array) -> None:
        super().__init__(stream, chain, t, measured)
        self.time_column = chain.rig.parameters.index[f"{stream.sensor}.time_offset"]
        self.columns = np.concatenate([own_columns, [self.time_column], chain.columns]).astype(int)

    def only(self, rows: Array) -> Observation:
        """Return this measurement with only some rows (N,) of it."""
        part = copy.copy(self)
        for name in self.row_fields:
            setattr(part, name, getattr(self, name)[rows])
        kept, part.instant_of = np.unique(self.instant_of[rows], return_inverse=True)
        part.instants, part.samples = self.instants[kept], self.samples[kept]
        part.effect_cells = self.effect_cells[kept]
        return part

    def weigh_rows(self, sigma: Array, *, is_stated: bool) -> None:
        """Weight the rows by their σ (N,). The residuals set the level, never below one that is stated."""
        typical = float(np.mean(sigma**-2.0) ** -0.5)
        self.row_sigma, self.row_fields = sigma / typical, (*self.row_fields, "row_sigma")
        if is_stated:
            self.quantities = tuple(replace(quantity, least_noise=typical) for quantity in self.quantities)

    def weighted(self, found: Evaluation) -> Evaluation:
        """Return an evaluation with each row divided by its `row_sigma`."""
        if self.row_sigma is None:
            return found
        jacobian = found.jacobian / self.row_sigma[:, None, None] if found.jacobian.size else found.jacobian
        return Evaluation(found.residual / self.row_sigma[:, None], jacobian)

    def distinct_rows(self) -> Array:
        """Return which rows (N,) are the first since the chain moved, so that a long rest counts once."""
        if not self.chain.inputs or len(self.nuisance_columns) or self.chain.trajectories.at_rest:
            return np.ones(len(self.t), bool)
        trajectories = self.chain.trajectories
        t = self.instants + self.rig.parameters.initial[self.time_column]
        knots = np.searchsorted(trajectories.t, t).clip(0, len(trajectories.t) - 1)
        readings = [reading[knots] for reading in self.chain.readings]
        steps = np.abs(np.diff(readings)).max(axis=0)
        is_new = np.diff(np.cumsum(steps) // _SAME_VIEW, prepend=0) > 0
        return np.concatenate([[True], is_new])[self.instant_of]

    def effects(self, values: Values) -> Array | None:
        """Return the chain's effects (n, E) at each instant, if the values hold any for it."""
        if values.effects is None or not self.effect_cells.size:
            return None
        return np.asarray(values.effects.take(self.effect_cells[:, : len(self.chain.effects)]))

    def pose(self, values: Values, *, derive: bool = False) -> Posed:
        """Pose the chain at each instant's true time."""
        delay = 0.0 if self.chain.trajectories.at_rest else values.shared[self.time_column]
        nuisance, t = values.nuisance[self.samples], self.instants + delay
        return self.chain.pose(values.shared, nuisance, t, derive=derive, effects=self.effects(values))

    @staticmethod
    def ordered(by_twist: Array, *by_own: Array) -> Array:
        """Return the Jacobian in the order of `columns`, from its parts by own values and by twists."""
        return np.concatenate([*by_own, by_twist[:, :, -1:], by_twist[:, :, :-1]], axis=2)


@dataclass(frozen=True, kw_only=True)
class MeasurementKind:
    """A registry entry: a table, the config's `section` that holds its sensors, and what predicts its rows.

    The first of the `models` that applies is used. `quantities` are all that they report. `noun` is what
    messages call the rows, if not by the table's name. A `steady` sensor runs at a constant rate.
    """

    table: TableKind
    section: str
    models: tuple[type[Measurement], ...]
    quantities: tuple[Quantity, ...]
    noun: str = ""
    steady: bool = True
