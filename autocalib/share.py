"""Find the files that ship beside the Python package: launch/, config/ and urdf/."""

from pathlib import Path


def share_path(*parts: str) -> Path:
    """The absolute path of a shipped file or folder, such as `share_path("urdf", "humanoid.urdf")`.

    Works in a checkout, a pip install and a colcon install, without ROS. The path need not exist.
    """
    return _share_folder().joinpath(*parts)


def _share_folder() -> Path:
    package = Path(__file__).resolve().parent
    # Every install scheme keeps the package somewhere below the prefix that holds share/.
    candidates = [package.parent, *(prefix / "share" / "autocalib" for prefix in package.parents)]
    for folder in candidates:
        if (folder / "package.xml").is_file():
            return folder
    raise FileNotFoundError(f"no share/autocalib folder above {package}: install autocalib again")
