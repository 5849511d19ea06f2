import io
import sys

import pytest

from autocalib.cli.main import main


@pytest.mark.parametrize(("encoding", "expected"), [("ascii", b"sigma+/-e"), ("cp1252", b"sigma\xb1\xe9")])
def test_what_a_terminal_lacks_is_spelt_out(monkeypatch, encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stderr", stream)
    assert main(["detect", "σ±é.png"]) == 2
    assert expected in stream.buffer.getvalue()
