import pytest

from autocalib.config import load_config
from autocalib.errors import InputError

CAMERA = "version: 1\ncameras:\n  left: {frame: head, %s}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no keys"),
        ("robot: r.urdf", "version is missing"),
        ("version: 2", "version 2 is not known"),
        ("version: 1\ncamera: {}", "unknown key 'camera'. Did you mean 'cameras'?"),
        ("version: 1\ncameras: {left: {}}", "cameras.left.frame is missing"),
        ("version: 1\ncameras: {a b: {frame: x}}", "'a b' is not a valid name"),
        (CAMERA % "estimat: []", "cameras.left: unknown key 'estimat'. Did you mean 'estimate'?"),
        (CAMERA % "estimate: [posee]", "'posee' is not known. Did you mean 'pose'?"),
        (CAMERA % "model: plumb-bob", "Did you mean 'plumb_bob'?"),
        (CAMERA % "xyz: [0, 0]", "cameras.left.xyz"),
        (CAMERA % "xyz: [0, .nan, 0]", "cameras.left.xyz.1: nan is not valid"),
        (CAMERA % "size: [640, 0]", "cameras.left.size.1: 0 is not valid"),
        (CAMERA % "frame: neck", "the key 'frame' is already on line 3"),
        (CAMERA % "" + "imus: {left: {frame: head}}", "the name 'left' is taken"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_file_and_the_item(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError) as raised:
        load_config(tmp_path / "c.yaml")
    line = str(raised.value)
    assert line.startswith(f"{tmp_path / 'c.yaml'}: ")
    assert message in line
    assert "\n" not in line


def test_exponents_single_terms_and_empty_sections_are_read_as_meant(tmp_path):
    (tmp_path / "c.yaml").write_text(CAMERA % "time_offset: 1e-05, estimate: pose" + "imus:\n#  old: {}\n")
    config = load_config(tmp_path / "c.yaml")
    camera = config.cameras["left"]
    assert (camera.time_offset, camera.estimate, config.imus) == (1e-5, ("pose",), {})
