"""Training scenes for the marker network: markers among all that might be taken for one.

Everything that a real camera or print might change is varied, well beyond the detector's stated
range, so that the network has only the marker's shape to go by.
"""

from __future__ import annotations

import functools

import cv2
import numpy as np

from autocalib.detection.sampling import Floats, Grey

Random = np.random.Generator
WIDTH, HEIGHT = 640, 480


def scene(rng: Random) -> tuple[Grey, Floats, Floats]:
    """An image, its markers' centres (n, 2) and their axes (n, 2, 2), bright between columns."""
    image = _background(rng)
    defocus = _log_uniform(rng, 0.35, 3.5)
    motion = rng.uniform(0, 12) if rng.random() < 0.4 else 0.0
    blur = np.hypot(defocus, motion / 3.5)
    centres: list[Floats] = []
    outlines: list[Floats] = []
    for _ in range(30):
        radius = _log_uniform(rng, 5.3, 100)
        squash = np.cos(np.radians(rng.uniform(0, 69)))
        centre = rng.uniform(0.6 * radius + 2, np.array([WIDTH, HEIGHT]) - 0.6 * radius - 3)
        crowded = any(
            np.linalg.norm(centre - other) < 1.7 * (radius + np.linalg.norm(axes, 2))
            for other, axes in zip(centres, outlines, strict=True)
        )
        if not crowded and radius * squash > max(2.4 * blur, 2.2) and len(centres) < 14:
            centres.append(centre)
            outlines.append(_affine(rng, radius, squash))
            _paint_marker(rng, image, centre, outlines[-1])
    photograph = _photograph(rng, image, defocus, motion)
    return photograph, np.reshape(centres, (-1, 2)), np.reshape(outlines, (-1, 2, 2))


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _affine(rng: Random, scale: float, squash: float) -> Floats:
    first, second = (cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), 1)[:, :2] for _ in "ab")
    return np.asarray(scale * first @ np.diag([1, squash]) @ second)


def _field(rng: Random, cell: float, size: tuple[int, int] = (WIDTH, HEIGHT)) -> Floats:
    """Smooth unit noise with features `cell` px across, streaked as on metal."""
    shape = (int(size[1] / cell / _log_uniform(rng, 0.6, 3)) + 2, int(size[0] / cell) + 2)
    return cv2.resize(rng.standard_normal(shape, np.float32), size, interpolation=cv2.INTER_CUBIC)


def _background(rng: Random) -> Floats:
    canvas = np.full((HEIGHT, WIDTH), rng.uniform(0, 255), np.uint8)
    for _ in range(int(_log_uniform(rng, 3, 500))):
        u, v = rng.integers(0, [WIDTH, HEIGHT]).tolist()
        box = ((u, v), (_log_uniform(rng, 1.5, 60), _log_uniform(rng, 4, 250)), rng.uniform(0, 180))
        grey, kind = (255 * rng.random() ** 1.3,), rng.random()
        if kind < 0.35:
            cv2.ellipse(canvas, box, grey, -1 if kind < 0.28 else 2, cv2.LINE_AA)
        elif kind < 0.9:
            cv2.fillConvexPoly(canvas, cv2.boxPoints(box).astype(np.int32), grey, cv2.LINE_AA)
        else:
            text = "".join(map(chr, rng.integers(35, 123, 8)))
            font, size = cv2.FONT_HERSHEY_SIMPLEX, _log_uniform(rng, 0.3, 2)
            cv2.putText(canvas, text, (u, v), font, size, grey, int(3 * size) + 1, cv2.LINE_AA)
    image = canvas.astype(np.float32)
    for _ in range(rng.integers(0, 3)):
        _paint_board(rng, image)
    if rng.random() < 0.45:
        gloss = np.exp(rng.uniform(0.3, 1.3) * _field(rng, _log_uniform(rng, 3, 30)))
        gloss = np.minimum(gloss * _log_uniform(rng, 20, 120), 400)
        cover = np.clip(_field(rng, _log_uniform(rng, 25, 150)) * _log_uniform(rng, 2, 40), 0, 1)
        image += cover * (gloss - image)
    for _ in range(rng.integers(0, 4)):
        _paint_board(rng, image)
    for _ in range(rng.integers(0, 25) * (rng.random() < 0.5)):
        _paint_tag(rng, image)
    return image


def _paint_tag(rng: Random, image: Floats) -> None:
    """An ArUco tag or AprilTag on white, with cells the size of a small marker's quadrants."""
    bits = np.pad(rng.integers(0, 2, (rng.integers(4, 8),) * 2), 1)
    tag = np.kron(np.pad(bits, rng.integers(1, 5), constant_values=1), np.ones((6, 6))).astype(np.float32)
    texture = rng.uniform(70, 280) * (tag + (1 - tag) * rng.uniform(0.03, 0.35))
    linear = _affine(rng, _log_uniform(rng, 2, 12) / 6, rng.uniform(0.5, 1))
    _stamp(rng, image, texture, np.ones_like(texture), rng.uniform(0, [WIDTH, HEIGHT]), linear)


def _paint_board(rng: Random, image: Floats) -> None:
    """A checkerboard (plain, dotted, tagged or cropped), a tag's random cells, or a keyboard."""
    rows, columns = rng.integers(3, 11, 2)
    cells = np.indices((rows, columns)).sum(axis=0) % 2
    kind, margin = rng.random(), rng.integers(2, 5)
    if kind < 0.15:
        cells = rng.integers(0, 2, (rows, columns))
    board = np.kron(cells, np.ones((16, 16))).astype(np.float32)
    for row, column in np.ndindex(rows, columns):
        square = board[16 * row : 16 * row + 16, 16 * column : 16 * column + 16]
        if 0.15 < kind < 0.35 and cells[row, column]:
            square[margin:-margin, margin:-margin] = np.pad(rng.integers(0, 2, (14 - 2 * margin,) * 2), 1)
        elif 0.35 < kind < 0.42 and rng.random() < 0.3:
            cv2.circle(square, (8, 8), int(rng.integers(3, 7)), (1.0 - cells[row, column],), -1)
        elif 0.42 < kind < 0.47:
            square[:] = np.pad(np.ones((12, 12)), 2)
    if rng.random() < 0.4:
        top, left = rng.integers(1, 12, 2)
        board = board[top:-top, left:-left]
    board = np.pad(board, int(rng.integers(0, 16)), constant_values=float(rng.random() < 0.8))
    white = rng.uniform(70, 280)
    texture = white * (board + (1 - board) * rng.uniform(0.03, 0.35))
    linear = _affine(rng, _log_uniform(rng, 5, 120) / 16, rng.uniform(0.3, 1))
    _stamp(rng, image, texture, np.ones_like(texture), rng.uniform(0, [WIDTH, HEIGHT]), linear)


@functools.cache
def _texture_grid(cells: int) -> tuple[Floats, Floats]:
    steps = np.arange(-13 * cells // 8, 13 * cells // 8 + 1, dtype=np.float32) / cells
    x, y = np.meshgrid(steps, steps)
    return x, y


def _paint_marker(rng: Random, image: Floats, centre: Floats, axes: Floats) -> None:
    cells = 8 * int(np.clip(np.linalg.norm(axes, 2) / 6 + 1, 3, 10))  # of the texture, in one radius
    x, y = _texture_grid(cells)
    if rng.random() < 0.4:  # stuck on a curved wrist, or cut by hand
        bend = rng.normal(0, 0.05, 4).tolist()
        x, y = x + bend[0] * y * y + bend[1] * x * x, y + bend[2] * x * x + bend[3] * y * y
    white = _log_uniform(rng, 50, 280)
    black = white * rng.uniform(0.03, 0.4)
    bleed = rng.normal(0, 0.012) if rng.random() < 0.4 else 0.0
    inside = np.sign(x * y) * np.minimum(np.abs(x), np.abs(y)) - bleed
    texture = black + (white - black) * np.clip(0.5 + inside * cells, 0, 1)
    shade = (rng.normal(0, 1, 4) * rng.uniform(0, 0.17)).tolist()
    texture *= np.exp(shade[0] * x + shade[1] * y)
    if rng.random() < 0.3:  # glare
        texture += 0.5 * white * np.maximum(shade[2] * x + shade[3] * y, 0)
    radius = np.hypot(x, y)
    cover = np.clip(0.5 + (1 - radius) * cells, 0, 1)
    if rng.random() < 0.4:  # on a round or a square plate, which may have a ring
        plate = [white, black, rng.uniform(0, 255)][rng.integers(3)]
        if rng.random() < 0.25:
            plate = np.where(radius < rng.uniform(1.04, 1.25), rng.choice([black, white]), plate)
        texture = plate + cover * (texture - plate)
        outline = radius if rng.random() < 0.6 else np.maximum(np.abs(x), np.abs(y))
        cover = outline < rng.uniform(1.03, 1.65)
    if rng.random() < 0.12:  # the rim is partly hidden
        turn = rng.uniform(0, 2 * np.pi)
        cover = cover * (np.cos(turn) * x + np.sin(turn) * y < rng.uniform(0.65, 1))
    _stamp(rng, image, texture, cover, centre, axes / cells)


def _stamp(
    rng: Random, image: Floats, texture: Floats, cover: Floats, centre: Floats, linear: Floats
) -> None:
    """Lay `texture` on `image`, its middle at `centre`, with a little perspective."""
    middle = (np.array(texture.shape[::-1]) - 1) / 2
    reach = 1.25 * np.abs(linear) @ middle + 2
    left, top = np.maximum(centre - reach, 0).astype(int)
    patch = image[top : int(centre[1] + reach[1]), left : int(centre[0] + reach[0])]
    warp = np.eye(3)
    warp[:2, :2], warp[2, :2] = linear, rng.normal(0, 1, 2) * np.abs(linear).max() / 2500
    warp = np.array([[1, 0, centre[0] - left], [0, 1, centre[1] - top], [0, 0, 1]]) @ warp
    warp = warp @ np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, 1]])
    layers = np.dstack([texture * cover, cover]).astype(np.float32)
    box = int(0.5 / np.linalg.norm(linear, 2)) * 2 + 1
    laid = cv2.warpPerspective(cv2.blur(layers, (box, box)), warp, patch.shape[::-1])
    patch[:] = patch * (1 - laid[..., 1]) + laid[..., 0]


def _photograph(rng: Random, image: Floats, defocus: float, motion: float) -> Grey:
    image = cv2.GaussianBlur(image, (0, 0), defocus)
    if motion:
        streak = np.zeros((15, 15), np.uint8)
        end = _affine(rng, 8 * motion, 1)[0]
        ends = [tuple(np.rint(7 * 16 + side * end).astype(int).tolist()) for side in (1, -1)]
        cv2.line(streak, ends[0], ends[1], (255,), 1, cv2.LINE_AA, 4)
        kernel = streak.astype(np.float32) + streak[::-1, ::-1]
        image = cv2.filter2D(image, -1, kernel / kernel.sum())
    if rng.random() < 0.2:  # the camera sharpens
        image += rng.uniform(0.2, 1) * (image - cv2.GaussianBlur(image, (0, 0), 1.5))
    image = np.clip(image / 255, 0, 1)
    if rng.random() < 0.6:
        image **= _log_uniform(rng, 0.5, 2.0)
    exposure = _log_uniform(rng, 0.15, 1) if rng.random() < 0.3 else 1.0
    noise = _log_uniform(rng, 0.3, 7) * exposure * (rng.random() < 0.95)
    image = 255 * exposure * image + noise * rng.standard_normal(image.shape, np.float32)
    grey = np.clip(image + 0.5, 0, 255).astype(np.uint8)
    if rng.random() < 0.3:
        jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 96))])[1]
        return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))
    return grey
