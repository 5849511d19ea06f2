"""Build autocalib, with colcon (ament_python) or with pip."""

from pathlib import Path
from xml.etree import ElementTree as ET

from setuptools import find_packages, setup

ROOT = Path(__file__).resolve().parent
MANIFEST = ET.parse(ROOT / "package.xml").getroot()
README = ROOT / "README.md"

EXTRAS = {
    "plan": ["python-fcl>=0.7", "trimesh>=4", "pycollada>=0.8"],
    "fleet": ["dask[distributed]>=2024.1"],
    "laser": ["small_gicp>=1.0"],
    "lint": ["import-linter>=2.18", "mypy", "ruff", "types-PyYAML"],
    "test": [
        "colcon-ros",
        "example-robot-data",
        "hypothesis",
        "jsonschema",
        "gtsam",
        "lxml",
        "pin",
        "playwright",
        "pypdfium2",
        "pytest",
        "pytest-timeout",
        "pytest-xdist",
        "setuptools",
        "stonesoup",
        "wheel",
    ],
}


def installed_tree(source: str, destination: str) -> list[tuple[str, list[str]]]:
    """List every file under `source` as `data_files` entries that keep its subfolders."""
    return [
        (str(destination / path.parent.relative_to(ROOT / source)), [str(path.relative_to(ROOT))])
        for path in sorted((ROOT / source).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    ]


setup(
    name="autocalib",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    long_description=README.read_text(encoding="utf-8") if README.exists() else "",
    long_description_content_type="text/markdown",
    license=MANIFEST.findtext("license"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    python_requires=">=3.10",
    packages=find_packages(include=["autocalib", "autocalib.*"]),
    package_data={
        "": [
            "py.typed",
            *(f"**/*.{kind}" for kind in ("cc", "css", "html", "js", "json", "svg", "xml", "yaml")),
        ]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/autocalib"]),
        ("share/autocalib", ["package.xml"]),
        *installed_tree("launch", "share/autocalib/launch"),
        *installed_tree("config", "share/autocalib/config"),
        *installed_tree("urdf", "share/autocalib/urdf"),
        *installed_tree("resource/nodes", "lib/autocalib"),
    ],
    install_requires=[
        "argcomplete>=1.8",
        "lz4>=3.1",
        "matplotlib>=3.5",
        "mcap>=1.5",
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "pillow>=9",
        "pydantic>=2.5,<3",
        "PyYAML>=5.4",
        "rich>=13",
        "rosbags>=0.11",
        "scipy>=1.11",
        "threadpoolctl>=3.1",
        "xacro>=2.0",
        "zstandard>=0.20",
    ],
    extras_require=EXTRAS,
    entry_points={"console_scripts": ["autocalib = autocalib.cli.main:main"]},
)
