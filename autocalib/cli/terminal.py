"""Output to a terminal or a file that lacks some characters, as under a legacy locale."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata

_HANDLER = "autocalib_spell_out"
_SPELLINGS = {
    "σ": "sigma", "±": "+/-", "°": " deg", "µ": "u", "μ": "u", "×": "x", "·": "*", "−": "-", "–": "-",
    "—": "-", "→": "->", "←": "<-", "≤": "<=", "≥": ">=", "≈": "~", "²": "^2", "’": "'", "─": "-", "━": "-",
    "│": "|", "✓": "ok", "✗": "x",
}  # fmt: skip


def spell_out_missing_characters() -> None:
    """Make standard output and error write in ASCII whatever their encoding cannot hold."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    without_accent = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return (
        _SPELLINGS.get(character) or without_accent or character.encode("ascii", "backslashreplace").decode()
    )
