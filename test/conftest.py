"""Settings for every test: ROS traffic stays on this machine, and outside data is optional."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def _isolate_ros():
    # Workers of one run get neighbouring domains, and runs side by side most likely different ones.
    # Domains 1 to 100 avoid both a robot's default and Linux's ephemeral ports.
    run = int(os.environ.get("PYTEST_XDIST_TESTRUNUID", "0"), 16) or os.getpid()
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(1 + (run + worker) % 100)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    # Each of these can name a peer on another machine.
    for name in (
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "CYCLONEDDS_URI",
    ):
        os.environ.pop(name, None)


_isolate_ros()
# Workers already fill the cores; BLAS threads on top of them only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data (cases/, data/): AUTOCALIB_DATA, by default ../shared."""
    folder = Path(os.environ.get("AUTOCALIB_DATA", ROOT.parent / "shared")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no outside data at {folder}: point AUTOCALIB_DATA at it")
    return folder
