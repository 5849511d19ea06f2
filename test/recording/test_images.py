from dataclasses import replace
from types import SimpleNamespace

import bag_making
import cv2
import numpy as np
import pytest

from autocalib.errors import InputError
from autocalib.recording.images import Readout, decode_image, read_image, readout_of

RED, GREEN, BLUE = (
    cv2.resize(np.random.default_rng(seed).uniform(20, 235, (3, 4)), (62, 48)).astype(np.uint8)
    for seed in range(3)
)
GREY = 0.299 * RED + 0.587 * GREEN + 0.114 * BLUE
LUMA, OTHER = np.rint(GREY).astype(np.uint8), np.full_like(RED, 77)


def mosaic(order):
    planes, image = {"r": RED, "g": GREEN, "b": BLUE}, np.empty_like(RED)
    for index, colour in enumerate(order):
        where = np.s_[index // 2 :: 2, index % 2 :: 2]
        image[where] = planes[colour][where]
    return [image]


LAYOUTS = {
    "mono": [LUMA],
    "rgb": [RED, GREEN, BLUE],
    "bgr": [BLUE, GREEN, RED],
    "rgba": [RED, GREEN, BLUE, OTHER],
    "bgra": [BLUE, GREEN, RED, OTHER],
    **{f"bayer_{order}": mosaic(order) for order in ("rggb", "bggr", "gbrg", "grbg")},
}
EIGHT_BITS = {f"{name}8": planes for name, planes in LAYOUTS.items()} | {
    "8UC1": [LUMA],
    "8UC3": LAYOUTS["bgr"],
    "yuv422": [OTHER, LUMA],
    "uyvy": [OTHER, LUMA],
    "yuv422_yuy2": [LUMA, OTHER],
    "yuyv": [LUMA, OTHER],
}


def message(encoding, pixels, padding=0):
    height, width = pixels.shape[:2]
    rows = np.pad(np.frombuffer(pixels.tobytes(), np.uint8).reshape(height, -1), ((0, 0), (0, padding)))
    big = pixels.dtype.byteorder == ">"
    return SimpleNamespace(
        encoding=encoding,
        height=height,
        width=width,
        step=rows.shape[1],
        is_bigendian=big,
        data=rows.tobytes(),
    )


def compressed(description, suffix, pixels):
    return SimpleNamespace(format=description, data=cv2.imencode(suffix, pixels)[1].tobytes())


def distance(image, expected=GREY):
    assert image.dtype == np.uint8
    return np.abs(image - expected)[2:-2, 2:-2].mean()


@pytest.mark.parametrize("encoding", EIGHT_BITS)
@pytest.mark.parametrize("padding", [0, 3])
def test_eight_bit_encodings(encoding, padding):
    assert distance(decode_image(message(encoding, np.dstack(EIGHT_BITS[encoding]), padding))) < 1


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("bits", "order", "padding"), [(10, "<", 0), (12, ">", 5), (16, "<", 2)])
def test_sixteen_bit_encodings_are_scaled_by_their_range(name, bits, order, padding):
    pixels = (np.dstack(LAYOUTS[name]).astype(int) << (bits - 8)).astype(f"{order}u2")
    image = decode_image(message(f"{name}16", pixels, padding))
    assert np.percentile(image, 99) > 230
    assert distance(image, np.polyval(np.polyfit(GREY.ravel(), image.ravel(), 1), GREY)) < 1.5


@pytest.mark.parametrize(
    ("encoding", "kind", "gain", "offset"),
    [
        ("mono16", "<u2", 2, 29_500),
        ("16UC1", ">u2", 1, 65_000),
        ("16SC1", "<i2", 3, -300),
        ("32SC1", "<i4", 1, 2_000_000_000),
        ("32FC1", "<f4", 1e-3, 295),
        ("32FC1", ">f4", 1e-9, 0),
        ("64FC1", "<f8", 1e-6, -1000),
    ],
)
def test_a_narrow_range_on_any_offset_is_stretched(encoding, kind, gain, offset):
    pixels = (gain * LUMA.astype(float) + offset).astype(kind)
    pixels[:2] = np.nan if "F" in encoding else 0  # no data
    image = decode_image(message(encoding, pixels))[2:]
    assert np.ptp(image) == 255
    assert np.corrcoef(image.ravel(), LUMA[2:].ravel())[0, 1] > 0.999


def test_two_levels_stay_two_levels():
    assert np.array_equal(
        decode_image(message("mono16", (LUMA > 128).astype("u2") * 4095)), (LUMA > 128) * 255
    )


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".pgm"])
def test_a_huge_image_is_refused_before_it_is_decoded(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"wide{suffix}"
    cv2.imwrite(str(path), np.zeros((2, 20_000), np.uint8))
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(InputError, match=r"too large: 20,000 x 2 px"):
        read_image(path)


def test_a_hot_pixel_does_not_darken_the_image():
    pixels = LUMA.astype(np.uint16) * 4
    pixels[10, 10] = 65535
    assert np.percentile(decode_image(message("mono16", pixels)), 99) > 230


def test_planar_yuv_and_a_step_in_pixels():
    planar = message("nv12", LUMA)
    planar.data += bytes(LUMA.size // 2)
    assert distance(decode_image(planar)) < 1
    colour = message("bgr8", np.dstack(LAYOUTS["bgr"]))
    colour.step = colour.width
    assert distance(decode_image(colour)) < 1


@pytest.mark.parametrize(
    "sent",
    [
        compressed("jpeg", ".jpg", LUMA),
        compressed("rgb8; png compressed bgr8", ".png", np.dstack(LAYOUTS["bgr"])),
        compressed("bayer_grbg8; png compressed ", ".png", mosaic("grbg")[0]),
    ],
)
def test_compressed_images(sent):
    assert distance(decode_image(sent)) < 1


@pytest.mark.parametrize(
    "sent", [message("mono8", LUMA), compressed("jpeg", ".jpg", LUMA), compressed("png", ".png", LUMA)]
)
@pytest.mark.parametrize("share", [0, 0.9])
def test_a_truncated_image_is_refused_by_topic(sent, share):
    cut = SimpleNamespace(**{**vars(sent), "data": sent.data[: int(share * len(sent.data))]})
    with pytest.raises(InputError, match=r"/left/image: .*truncated"):
        decode_image(cut, "/left/image")


def test_an_unknown_encoding_is_named():
    with pytest.raises(InputError, match=r"/depth: the encoding '32FC2'"):
        decode_image(message("32FC2", GREY.astype(np.float32)), "/depth")


def test_files_are_read_as_the_sensor_saw_them(tmp_path):
    jpeg = cv2.imencode(".jpg", LUMA)[1].tobytes()
    turned = b"Exif\0\0II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x06\0\0\0\0\0\0\0"
    path = tmp_path / "größe.jpg"
    path.write_bytes(jpeg[:2] + b"\xff\xe1" + (len(turned) + 2).to_bytes(2, "big") + turned + jpeg[2:])
    assert cv2.imdecode(np.fromfile(path, np.uint8), 0).shape == (62, 48)
    assert distance(read_image(path)) < 1
    with pytest.raises(InputError, match=r"absent\.png"):
        read_image(tmp_path / "absent.png")


def test_a_phone_photograph_may_have_a_video_after_it(tmp_path):
    (tmp_path / "a.jpg").write_bytes(cv2.imencode(".jpg", LUMA)[1].tobytes() + b"ftypmp4\xff\xda\0\0")
    assert distance(read_image(tmp_path / "a.jpg")) < 1


def test_binning_and_region_of_interest():
    roi = SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300)
    info = replace(bag_making.camera_info(), binning_x=2, binning_y=4, roi=roi)
    readout = readout_of(info, (200, 75), (640, 480), "camera")
    assert readout.to_sensor(np.zeros(2)).tolist() == [100.5, 41.5]  # the middle of the first 2 x 4 pixels
    assert readout.to_image(readout.to_sensor(np.array([3.2, 7.0]))) == pytest.approx([3.2, 7.0])
    assert readout_of(info, (200, 75), (200, 75), "camera") == Readout()
    with pytest.raises(InputError, match="320x240, but the camera's size is 640x480"):
        readout_of(info, (320, 240), (640, 480), "camera")
