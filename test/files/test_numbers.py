"""The quick parser gives exactly what `float` does, or leaves the table to the careful one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from autocalib.errors import InputError
from autocalib.files.numbers import plain_numbers
from autocalib.files.table import read_table


@pytest.mark.parametrize("form", ["{!r}", "{:.6f}", "{:.25e}", " {:.3E}", "{:.0f}"])
def test_it_rounds_as_float_does(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(700, 3)) * 10.0 ** rng.integers(-30, 19, (700, 3))
    cells = [[form.format(value) for value in row] for row in values.tolist()]
    assert_array_equal(plain_numbers([",".join(row) for row in cells], 3), [[*map(float, r)] for r in cells])


@pytest.mark.parametrize(
    "lines",
    [
        ["1,2,3", "4"],
        ["1", "NaN,2,3"],
        ["1,2", ""],
        ["1,true"],
        ["1,null"],
        ['1,"2"'],
        ["[1,2]"],
        ["1,2],[3"],
        ["1,"],
    ],
)
def test_it_declines_all_else(lines):
    assert plain_numbers(lines, 2) is None


def test_what_json_refuses_is_still_read(tmp_path):
    (tmp_path / "table.csv").write_text("t,x\n+1,.5\n# a remark\n002,3.\n4,nan\n")
    table = read_table(tmp_path / "table.csv", ["t"])
    assert_array_equal(table.numbers([0, 1]), [[1, 0.5], [2, 3], [4, np.nan]])


def test_numbers_beside_labels_are_read_in_the_order_asked_for(tmp_path):
    (tmp_path / "table.csv").write_text("t,name,x,y\n1,7a,2,3\n4,b,5,6\n")
    table = read_table(tmp_path / "table.csv", ["t"])
    for columns, numbers in (([3, 2], [[3, 2], [6, 5]]), ([0], [[1], [4]]), ([0, 3], [[1, 3], [4, 6]])):
        assert_array_equal(table.numbers(columns), numbers)


def test_names_before_the_numbers_keep_the_quick_way(tmp_path):
    (tmp_path / "table.csv").write_text("t,camera,target,u,v\n1.5, left,a,2,3\n4,7,b ,5,6\n")
    table = read_table(tmp_path / "table.csv", ["t"])
    assert table.plain is not None
    assert (table.labels(1), table.labels(2), table.cells(4)) == (["left", "7"], ["a", "b"], ["3", "6"])
    for columns, numbers in (([4, 3], [[3, 2], [6, 5]]), ([0], [[1.5], [4]]), ([0, 4], [[1.5, 3], [4, 6]])):
        assert_array_equal(table.numbers(columns), numbers)


@pytest.mark.parametrize("row", ["4", "4,left", "4,5,6", "4,left,5,6,7"])
def test_a_row_of_another_width_among_names_is_refused(tmp_path, row):
    (tmp_path / "table.csv").write_text(f"t,camera,u,v\n1,left,2,3\n{row}\n8,left,2,3\n")
    with pytest.raises(InputError, match=r"row 3 has \d cells"):
        read_table(tmp_path / "table.csv", ["t"])


def test_rows_whose_widths_make_up_for_each_other_are_refused(tmp_path):
    (tmp_path / "table.csv").write_text("t,x\n1,2,3\n4\n")
    with pytest.raises(InputError, match="row 2 has 3 cells"):
        read_table(tmp_path / "table.csv", ["t"])


def test_callers_may_write_to_the_numbers(tmp_path):
    (tmp_path / "table.csv").write_text("t,x\n1,2\n")
    table = read_table(tmp_path / "table.csv", ["t"])
    table.numbers([0, 1])[:] = 0
    assert_array_equal(table.numbers([0, 1]), [[1, 2]])
