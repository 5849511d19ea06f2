import codecs

import numpy as np
import pytest
import yaml

from autocalib.errors import InputError
from autocalib.files import text
from autocalib.files.yaml_io import read_yaml, write_yaml

CLEAN = "# 20 °C\na:\n  b: [1.0e-05, 10]\n  c:\n  - d: 1\n    e: no\n"
CONTENT = {"a": {"b": [1e-5, 10], "c": [{"d": 1, "e": "no"}]}}
BOMB = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("1.0e-05", "1e-05").encode(),
        CLEAN.replace("10]", "010]").encode(),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace("  ", "\xa0\xa0").encode(),
        CLEAN.replace(": ", ":\t").encode(),
        CLEAN.replace(": ", ":\xa0").encode(),
        ("# 腕の較正\n" + CLEAN.replace("°", "")).encode("cp932"),
        f"---\n{CLEAN}---\n".encode(),
        b"a: {<<: &x {b: [1e-5, 10], c: 0}, c: [{d: 1, e: no}]}",
    ],
)
def test_yaml_as_people_save_it(tmp_path, data):
    (tmp_path / "f.yaml").write_bytes(data)
    assert read_yaml(tmp_path / "f.yaml") == CONTENT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a:\n  b: 1\n  c: {b: 2}\n  b: 3\n", "line 4: the key 'b' is already on line 2"),
        (b"a:\n  b: 1\n\tc: 2\n", "line 3 is indented with a tab and line 2 with spaces"),
        (b"a: [1, 2\nb: 3\n", "line 2: "),
        (b"a: 1\n---\nb: 2\n", "2 YAML documents"),
        (b"a: !!python/name:os.getcwd", "line 1: could not determine a constructor"),
        (b"a: !!int x", "invalid literal"),
        (b"a: &x [*x]", "inside itself"),
        pytest.param(b"- " * 100_000, "deeper than 100", id="deep"),
        pytest.param(BOMB.encode(), "over 2,000,000 values", id="aliases"),
        (b"PK\3\4\0\0\0x", "spreadsheet or an archive"),
        (codecs.BOM_UTF16_LE + b"a", "not valid utf-16"),
    ],
)
def test_doubtful_yaml_gets_one_line(tmp_path, data, message):
    (tmp_path / "f.yaml").write_bytes(data)
    with pytest.raises(InputError, match=rf"f\.yaml: .*{message}") as raised:
        read_yaml(tmp_path / "f.yaml")
    assert "\n" not in str(raised.value)


def test_what_is_written_reads_back_the_same_in_old_and_new_yaml(tmp_path):
    words = ["1e5", "no", "010", "089", "1:30", "2026-01-01", "null", "", "ä"]
    write_yaml(tmp_path / "f.yaml", {"words": words, "again": words, "numbers": np.array([1e-5, 1e22])})
    expected = {"words": words, "again": words, "numbers": [1e-5, 1e22]}
    assert read_yaml(tmp_path / "f.yaml") == yaml.safe_load((tmp_path / "f.yaml").read_bytes()) == expected


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "f.yaml").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 64 MiB"):
        read_yaml(tmp_path / "f.yaml")


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    text.write_text(tmp_path / "f", "old")
    with pytest.raises(UnicodeEncodeError):
        text.write_text(tmp_path / "f", "\ud800")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_name_of_a_file_that_is_not_utf_8_leaves_the_yaml_readable(tmp_path):
    write_yaml(tmp_path / "a.yaml", {"recording": b"M\xe4rz".decode(errors="surrogateescape"), "unit": "µs"})
    assert read_yaml(tmp_path / "a.yaml") == {"recording": "M?rz", "unit": "µs"}
