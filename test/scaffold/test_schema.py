import json
import os
import subprocess
import sys

import pytest

from autocalib.cli.main import main
from autocalib.files.yaml_io import read_yaml
from autocalib.share import share_path

SHIPPED = json.loads(share_path("config", "schema.json").read_text())


def outline(schema):
    """What does not depend on pydantic's release: each section's keys, their help, defaults and choices."""

    def choices(node):
        if isinstance(node, dict):
            return {*node.get("enum", ()), *choices(list(node.values()))}
        return {choice for item in node for choice in choices(item)} if isinstance(node, list) else set()

    return {
        (name, key): (entry.get("description"), entry.get("default"), choices(entry) - {1})
        for name, section in {"": schema, **schema["$defs"]}.items()
        for key, entry in section["properties"].items()
    }


def test_the_shipped_schema_is_in_step_with_the_config(capsys):
    assert main(["schema"]) == 0
    current = json.loads(capsys.readouterr().out)
    assert outline(SHIPPED) == outline(current), "run: autocalib schema > config/schema.json"


def test_the_schema_takes_what_the_loader_takes_and_flags_mistakes():
    validator = pytest.importorskip("jsonschema").Draft202012Validator(SHIPPED)
    validator.validate(read_yaml(share_path("config", "humanoid.yaml")))
    tag = {"type": "aruco", "frame": "free", "dictionary": "DICT_4X4_50", "tag_size": 0.1}
    validator.validate(
        {"version": 1, "joints": {"*": {"estimate": "auto"}}, "imus": None, "targets": {"t": tag}}
    )
    for camera in ({"frame": "a", "estimate": "posee"}, {"frame": "a", "modle": "pinhole"}, {}, "text"):
        assert not validator.is_valid({"version": 1, "cameras": {"c": camera}})


def test_the_shell_completes_a_format(tmp_path):
    line = "autocalib export kal"
    protocol = {"_ARGCOMPLETE": "1", "COMP_LINE": line, "COMP_POINT": str(len(line))}
    environment = {**os.environ, **protocol, "_ARGCOMPLETE_STDOUT_FILENAME": str(tmp_path / "words")}
    subprocess.run([sys.executable, "-m", "autocalib"], env=environment, check=True)
    assert (tmp_path / "words").read_text().split() == ["kalibr"]
