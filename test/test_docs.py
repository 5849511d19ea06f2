"""The manual's links lead somewhere, its configs are valid, and its commands and examples work."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from core_rigs import humanoid_robot, simulate, static_config, static_humanoid

import autocalib
from autocalib.cli.main import build_parser, main
from autocalib.config import Config, parse_config
from autocalib.pipeline.reading import write_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# These need a running robot, a photograph or another tool's files. Their own tests run them.
NEEDS_MORE = re.compile(
    r"^(demo|up|ui|check|teach|init|plan|angles|overlay|import)\b|imported|photographs|--scheduler"
)


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [text for language, text in found if language in languages]


def commands(page):
    lines = "".join(blocks(page, "sh", "bash", "console", "text")).replace("\\\n", "").splitlines()
    lines = [line.removeprefix("$ ").removeprefix(".venv/bin/").split(" > ")[0] for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("autocalib ")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    (folder / "robot.urdf").write_text(humanoid_robot().urdf)
    content = static_config(robot="robot.urdf").model_dump(mode="json", exclude_unset=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    recording, truth = static_humanoid()
    for name in ("recording", "recordings/robot_001"):
        write_tables(recording, folder / name)
    write_tables(simulate(seed=1, motion_seed=1, truth=truth)[0], folder / "held_out")
    autocalib.solve(folder / "config.yaml", recording).save(folder / "out", report=False)
    shutil.copy(ROOT / "docs/images/camera-view.jpg", folder / "photo.jpg")
    for name in ("config", "urdf"):
        (folder / name).symlink_to(ROOT / name)
    return folder


@each_page
def test_links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", page.read_text()):
        if "://" not in link:
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()
    ] == []


def test_every_config_key_is_documented():
    schema, manual = Config.model_json_schema(), "".join(page.read_text() for page in PAGES)
    keys = {key for model in (schema, *schema["$defs"].values()) for key in model.get("properties", ())}
    assert sorted(key for key in keys if not re.search(rf"[`. {{]{key}[`:,}}]", manual)) == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.name)
def test_configs(page):
    for content in map(yaml.safe_load, blocks(page, "yaml")):
        if content.keys() & Config.model_fields.keys() - {"version"}:
            assert parse_config({"version": 1, **content}).version == 1


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) or blocks(p, "python")], ids=lambda page: page.name
)
def test_commands_and_examples(page, prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work", symlinks=True))
    for arguments in commands(page):
        assert build_parser().parse_args(arguments).command
        if not NEEDS_MORE.search(" ".join(arguments).lower()):
            assert main(arguments) == 0, arguments
    for example in blocks(page, "python"):
        exec(example, {})
