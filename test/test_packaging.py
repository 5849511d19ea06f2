"""A wheel and a colcon build hold everything, and find it again far from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib import import_module
from pathlib import Path

import pytest

from autocalib.share import share_path

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parent.parent
SHARED_FOLDERS = ["config", "launch", "urdf"]
NODES = sorted(path.name for path in (ROOT / "resource" / "nodes").iterdir())

# Takes the place of one node in the copy that is built, to show how a node is started.
PROBE = """
import sys
from autocalib.share import share_path
def main():
    print(share_path("urdf"), *sys.argv[1:], sep="|")
    return 3
"""


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def files_below(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths}


def site_packages(prefix):
    return Path(sysconfig.get_path("purelib", "posix_prefix", {"base": prefix}))


def copy_source(destination):
    destination.mkdir()
    for name in ["LICENSE", "MANIFEST.in", "package.xml", "pyproject.toml", "setup.cfg", "setup.py"]:
        shutil.copy(ROOT / name, destination)
    for name in ["autocalib", "resource", *SHARED_FOLDERS]:
        if (ROOT / name).exists():
            shutil.copytree(
                ROOT / name, destination / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
            )
    nodes = destination / "autocalib" / "nodes"
    nodes.mkdir(exist_ok=True)
    (nodes / "__init__.py").touch()
    (nodes / "solver.py").write_text(PROBE)


def install_with_pip(source, prefix):
    pip = [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    built = run(*pip, "wheel", *offline, source, cwd=source.parent)
    assert built.returncode == 0, built.stdout + built.stderr
    (wheel,) = source.parent.glob("*.whl")
    return run(*pip, "install", *offline, "--ignore-installed", "--no-compile", "--prefix", prefix, wheel)


def install_with_colcon(source, prefix):
    pytest.importorskip("colcon_ros")
    options = ["--merge-install", "--install-base", prefix, "--base-paths", source]
    return run(sys.executable, "-m", "colcon", "build", *options, cwd=source.parent)


@pytest.fixture(scope="module", params=[install_with_pip, install_with_colcon], ids=["pip", "colcon"])
def installed(request, tmp_path_factory):
    """A copy of the source, and the prefix that it was installed into."""
    folder = tmp_path_factory.mktemp("packaging")
    source, prefix = folder / "source", folder / "prefix"
    copy_source(source)
    done = request.param(source, prefix)
    assert done.returncode == 0, done.stdout + done.stderr
    return source, prefix


def test_install_is_complete_and_starts_a_node(installed, tmp_path):
    source, prefix = installed
    assert files_below(site_packages(prefix) / "autocalib") == files_below(source / "autocalib")
    for name in SHARED_FOLDERS:
        assert files_below(prefix / "share" / "autocalib" / name) == files_below(source / name)
    assert (prefix / "share/ament_index/resource_index/packages/autocalib").is_file()
    assert [path.name for path in (prefix / "bin").iterdir()] == ["autocalib"]
    assert sorted(path.name for path in (prefix / "lib" / "autocalib").iterdir()) == NODES

    (tmp_path / "autocalib.py").write_text("raise SystemExit('imported from the working directory')")
    environment = {**os.environ, "PYTHONPATH": str(site_packages(prefix))}
    done = run(prefix / "lib/autocalib/solver", "--ros-args", "two words", env=environment, cwd=tmp_path)
    assert done.stdout == f"{prefix.resolve()}/share/autocalib/urdf|--ros-args|two words\n", done.stderr
    assert done.returncode == 3


@pytest.mark.parametrize("node", sorted(set(NODES) - {"autocalib"}))
def test_every_node_executable_has_a_main(node):
    pytest.importorskip("rclpy")
    assert callable(import_module(f"autocalib.nodes.{node}").main)


def test_a_checkout_uses_its_own_files():
    assert share_path("urdf", "robot.urdf") == ROOT / "urdf" / "robot.urdf"
