"""`autocalib track`, on circles, points and images."""

import shutil

import bag_making as bags
import cv2
import numpy as np
import pytest
import yaml
from ball_rigs import RELEASE, THROWS, arguments, last_misses, run_track, write_throws

from autocalib.cli.main import main
from autocalib.files.table import write_table
from autocalib.tracking.balls.output import by_label
from autocalib.tracking.balls.settings import Settings
from benchmarks import balls_data
from benchmarks.balls_scenes import film, stereo_config, stereo_content, watcher_for

PLANE = "--catch-plane=x=0.6"


@pytest.fixture(autouse=True)
def no_plot(request, monkeypatch):
    """Drawing takes longer than tracking."""
    if "images" not in request.node.name:
        monkeypatch.setattr("autocalib.tracking.balls.output.plot_balls", lambda *_: None)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    return write_throws(tmp_path_factory.mktemp("still"))


@pytest.fixture
def copy(still, tmp_path):
    return shutil.copytree(still, tmp_path / "copy", ignore=shutil.ignore_patterns("out"))


@pytest.mark.parametrize("tracker", ["mht", "phd"])
def test_two_crossing_balls_are_two_tracks_and_clutter_is_none(still, tracker):
    table = run_track(still, PLANE, f"--tracker={tracker}")
    assert ",".join(table.dtype.names).startswith("t,ball,x,y,z,vx,vy,vz,catch_t,catch_x,catch_y,catch_z")
    assert last_misses(table) == pytest.approx([0, 0], abs=0.012)
    assert sorted(table["catch_t"][-2:]) == pytest.approx([RELEASE + 0.96, RELEASE + 1.0], abs=0.004)


@pytest.mark.parametrize("source", ["joints", "imu"])
def test_a_turning_head(tmp_path, source):
    write_throws(tmp_path, turning=True)
    (tmp_path / "recording" / ("imu.csv" if source == "joints" else "joints.csv")).unlink()
    assert last_misses(run_track(tmp_path, PLANE)) == pytest.approx([0, 0], abs=0.012)
    other = "imu" if source == "joints" else "joints"
    assert main(arguments(tmp_path, f"--head-pose={other}")) == 2


def test_no_row_uses_a_later_image(still, copy):
    lines = (copy / "recording/circles.csv").read_text().splitlines()
    early = [line for line in lines[1:] if float(line.split(",")[0]) < 1.1]
    (copy / "recording/circles.csv").write_text("\n".join([lines[0], *early]))
    part = run_track(copy, PLANE)
    assert len(part) > 10
    assert part.tolist() == run_track(still, PLANE)[: len(part)].tolist()


@pytest.mark.slow
def test_every_option_changes_the_result(still):
    options = ["--drag=0.05", "--spin=0", "--process-noise=0.1", "--pixel-noise=0.5", "--radius-noise=0.1"]
    options += ["--throw-distance=4", "--floor=0.2", "--diameter=0.09"]
    usual = run_track(still, PLANE).tobytes()
    assert [option for option in options if run_track(still, PLANE, option).tobytes() == usual] == []
    by_chance = [run_track(still, "--tracker=phd", f"--detection-probability={p}") for p in (0.3, 0.9)]
    assert by_chance[0].tobytes() != by_chance[1].tobytes()
    row = run_track(still, "--catch-sphere=0,0,-0.5,1")[10]
    assert np.linalg.norm([row["catch_x"], row["catch_y"], row["catch_z"] + 0.5]) == pytest.approx(1)


@pytest.mark.parametrize("tracker", ["mht", "phd"])
def test_points_of_a_spinning_ball_beside_a_still_marker(tmp_path, tracker):
    rng, rows = np.random.default_rng(0), []
    for t in np.arange(60) / 100:
        ball = THROWS[0].position(t) + np.array([0, 1.5 * t**2, 0])
        rows += [(t, "mocap", "any", *rng.normal(point, 0.001)) for point in (ball - [1, 0, 0], [3, 0, 0])]
    write_table(tmp_path / "recording/points.csv", ["t", "tracker", "target", "x", "y", "z"], rows)
    (tmp_path / "config.yaml").write_text("version: 1\ntrackers: {mocap: {frame: room, xyz: [1, 0, 0]}}")
    table = run_track(tmp_path, f"--tracker={tracker}")
    assert set(table["ball"]) == {0}
    assert [table[name][-1] for name in "xyz"] == pytest.approx(ball, abs=0.003)
    assert table["ay"][-1] == pytest.approx(3, abs=0.3)
    assert run_track(tmp_path, "--point-noise=0.001")["sigma_x"][-1] < table["sigma_x"][-1] / 2


@pytest.fixture(scope="module")
def scene():
    return film(stereo_config(), seed=3)


@pytest.mark.slow
def test_images_give_a_track_a_plot_and_a_video(scene, tmp_path, capsys):
    for seen in (seen for frame in scene.frames for seen in frame):
        (tmp_path / "recording" / seen.sensor).mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(tmp_path / f"recording/{seen.sensor}/{round(1000 * seen.t) + 5000}.bmp"), seen.image)
    (tmp_path / "recording/left/4800.bmp").write_text("broken")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stereo_content()))
    table = run_track(tmp_path, PLANE, "--video")
    assert last_misses(table, [scene.throw]) == pytest.approx([0], abs=0.01)
    assert table["catch_t"][-1] == pytest.approx(5 + scene.throw.duration, abs=0.003)
    assert "4800.bmp" in capsys.readouterr().out
    assert cv2.imread(str(tmp_path / "out/balls.png")).std() > 5
    assert cv2.VideoCapture(str(tmp_path / "out/overlay.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == len(
        scene.frames
    )


@pytest.mark.slow
def test_the_responses_give_a_better_start_than_the_circles(scene):
    errors = {}
    for tracker in ("mht", "fpmtt"):
        watcher = watcher_for(stereo_config(), tracker)
        (rows,) = by_label([ball for frame in scene.frames for ball in watcher.step(frame)]).values()
        errors[tracker] = [np.linalg.norm(ball.state[:3] - scene.throw.position(ball.t)) for ball in rows]
    assert np.mean(errors["fpmtt"][:3]) < np.mean(errors["mht"][:3])
    assert errors["fpmtt"][-1] < 0.01


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("--diameter=85", "diameter: 85 is out of range"),
        ("--drag=nan", "drag: nan is out of range"),
        ("--catch-plane=w=1", "like x=0.6"),
        ("--catch-sphere=1,2,3", "is no sphere"),
        ("--circles=0", "circles: 0"),
        ("--tracker=fpmtt", "works on the images"),
    ],
)
def test_bad_options(copy, capsys, option, complaint):
    assert main(arguments(copy, option)) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("t,camera,u,v,radius\n0.1,lefty,1,2,3", "Did you mean 'left'"),
        ("t,camera,u,v,radius\n0.1,left,1,2,0", "a radius of 0"),
        ("t,camera,u,v\n0.1,left,1,2", "no column 'radius'"),
        ("sample,camera,u,v,radius\na,left,1,2,3", "need the column 't'"),
    ],
)
def test_bad_circles(copy, capsys, text, complaint):
    (copy / "recording/circles.csv").write_text(text)
    assert main(arguments(copy)) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.slow
def test_generated_throws_at_a_moving_head(shared, tmp_path):
    scores = balls_data.score_generated(shared, tmp_path, range(1))
    assert np.median(scores.misses) < 0.01
    assert (scores.false_tracks, scores.split_tracks) == (0, 0)
    assert 0.5 < np.mean(scores.nees) < 4.3


@pytest.mark.slow
def test_real_table_tennis(shared):
    recording, settings = shared / "data/table-tennis/recording", Settings(diameter=0.04, drag=0.124)
    assert np.median(balls_data.score_flights(recording, settings, 0.15, 0.2)[0]) < 0.075


@pytest.mark.parametrize("prefer_images", [False, True])
def test_a_real_pitch_is_one_track(shared, prefer_images):
    folder, settings = shared / "data/stereo-pitches", Settings(diameter=0.074)
    config = balls_data.pitches_config(folder)
    balls = balls_data.track(config, folder / "recording", settings, prefer_images=prefer_images)
    assert [len(rows) > 28 for rows in by_label(balls).values()] == [True]


@pytest.mark.slow
def test_a_bag_with_late_stamps(scene, tmp_path):
    content, late = stereo_content() | {"imus": {"imu": {"frame": "head", "topic": "imu"}}}, 0.03
    for camera in content["cameras"].values():
        camera["time_offset"] = -late
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(content))
    messages = [("/imu", t, bags.imu(t, [0.01, 0, 0, 0, 0, 9.81])) for t in np.arange(400) / 200]
    for seen in (seen for frame in scene.frames for seen in frame):
        t, layout = 1 + seen.t + late, {"height": 610, "width": 808, "step": 808, "is_bigendian": 0}
        image = bags.make(
            "sensor_msgs/Image", header=bags.header(t), encoding="mono8", data=seen.image.ravel(), **layout
        )
        messages.append((f"/{seen.sensor}/image", t, image))
    bags.write_bag(tmp_path / "recording", sorted(messages, key=lambda message: message[1]))
    table = run_track(tmp_path, PLANE)
    assert last_misses(table, [scene.throw]) == pytest.approx([0], abs=0.01)
    assert table["catch_t"][-1] - bags.T0 == pytest.approx(1 + scene.throw.duration, abs=0.003)
