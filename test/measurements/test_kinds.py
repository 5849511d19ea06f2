"""What every kind of measurement in the registry must do."""

from pathlib import Path

import numpy as np
import pytest

from autocalib.config import Config
from autocalib.measurements.measurement import Measurement
from autocalib.measurements.registry import KINDS, describe, table_kinds
from autocalib.pipeline.reading import write_tables
from autocalib.recording.model import Recording, Series, Stream
from autocalib.recording.tables.reader import read_tables
from autocalib.results.figures import unit_of

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", KINDS)
def test_it_is_whole(name):
    kind = KINDS[name]
    assert kind.section in Config.model_fields
    assert {*kind.table.optional, *kind.table.on_target} <= set(kind.table.columns)
    assert all(model.build.__func__ is not Measurement.build.__func__ for model in kind.models)
    assert [unit_of(f"{q.name}_rms") for q in kind.quantities] == [q.unit for q in kind.quantities]
    assert "'it'" in describe(Stream(name, "it"))
    assert f"`{name}.csv`" in "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))


@pytest.mark.parametrize("name", KINDS)
def test_its_table_survives_a_round_trip(name, tmp_path):
    table = KINDS[name].table
    stream = Stream(name, "sensor", "target" if table.has_target else "")
    rows = np.full((3, len(table.columns)), 0.5) + np.random.default_rng(0).normal(0, 1e-3, (3, 1))
    write_tables(Recording(tmp_path, streams={stream: Series(np.arange(1.0, 4), rows)}), tmp_path)
    np.testing.assert_array_equal(read_tables(tmp_path, table_kinds()).streams[stream].values, rows)
