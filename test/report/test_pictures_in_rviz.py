"""The overlay, the shapes and the views that rviz shows."""

import numpy as np
import pytest
import yaml
from support.data import ROOT

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.report.coverage import coverage_shapes
from mirror_calibration.report.drawing import GREY, Drawing, Ellipsoid, Label, Lines, Points
from mirror_calibration.report.legibility import TEXT_PENS, legible, pen_width
from mirror_calibration.report.overlay import Hints, draw_overlay
from mirror_calibration.report.rviz_view import fitted_view
from mirror_calibration.tracking.detection import Detection

SIZES = [(160, 120), (640, 480), (3840, 2160), (1080, 1920)]


def overlay(size, *lines, goal=()):
    image = np.full(size[::-1], 100, np.uint8)
    hints = Hints(lines, goal=np.reshape(goal, (-1, 2)))
    return draw_overlay(image, Detection.nothing(), hints)


@pytest.mark.parametrize("size", SIZES)
def test_text_is_a_fixed_share_of_the_width(size):
    picture = overlay(size, "HHH")
    assert (picture > 230).all(axis=2).any(axis=1).sum() / picture.shape[1] == pytest.approx(
        1 / 27, rel=0.15
    )


@pytest.mark.parametrize("size", SIZES)
def test_text_neither_covers_nor_moves_the_image(size):
    goal = np.array([[0.1, 0.05], [0.9, 0.05], [0.9, 0.95], [0.1, 0.95]]) * size
    bare = overlay(size, goal=goal)
    short, long = (overlay(size, *lines, goal=goal) for lines in (["Go."], ["Tilt é. " * 40] * 4))
    assert short.shape == long.shape
    assert (short[: len(bare)] == long[: len(bare)]).all()
    assert (short[len(bare) :] != long[len(bare) :]).any()


@pytest.mark.parametrize("metres", [0.5, 100])
def test_small_ellipsoids_are_magnified_and_labels_part(metres):
    line = Lines("line", np.array([[[0, 0, 0], [metres, 0, 0]]]), GREY)
    sigma = metres * 1e-4
    names = [Label("names", np.array([metres, 0, 0]), name) for name in ("left", "right")]
    empty = Points("none", np.zeros((0, 3)), GREY)
    drawing = Drawing(
        "map", [line, Ellipsoid("e", np.zeros(3), sigma**2 * np.eye(3)), *names, empty]
    )
    pen = pen_width(drawing)
    shapes = legible(drawing, pen)
    left, right, note = (shape for shape in shapes if isinstance(shape, Label))
    [radius] = [shape.axes()[1].max() for shape in shapes if isinstance(shape, Ellipsoid)]
    assert radius == pytest.approx(3 * sigma * int(note.text.removeprefix("3 sigma x")))
    assert metres / 40 < radius < metres / 10
    assert right.position[2] - left.position[2] >= TEXT_PENS * pen
    assert empty not in shapes


def test_coverage_is_where_each_camera_saw_the_robot():
    stamps = np.arange(11.0)
    poses = Trajectory(stamps, Pose.from_planar(np.outer(stamps, [1, 0, 0])))
    seen = {"hall": stamps[2:5], "door": stamps[8:9], "yard": stamps[:0]}
    shapes = coverage_shapes(poses, seen, None)
    places = [
        s.points[:, 0].tolist() for s in shapes if s.name == "coverage" and isinstance(s, Points)
    ]
    assert places == [[2, 3, 4], [8]]
    texts = [shape.text for shape in shapes if isinstance(shape, Label)]
    assert texts == ["hall: 3", "door: 1", "Not yet: yard"]


def test_a_view_is_centred_on_the_scene_and_grows_with_it():
    config, room = (ROOT / "config/network.rviz").read_text(), np.array([[0, 0, 0], [8.0, 6, 2]])
    small, large = (
        yaml.safe_load(fitted_view(config, points))["Visualization Manager"]["Views"]["Current"]
        for points in (room + [100, 0, 0], 10 * room)
    )
    assert small["Focal Point"] == {"X": 104, "Y": 3, "Z": 1}
    assert large["Distance"] == pytest.approx(10 * small["Distance"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.rviz")), ids=lambda path: path.name)
def test_a_window_fits_a_laptop_and_docks_every_overlay(path):
    content = yaml.safe_load(path.read_text())
    window = content["Window Geometry"]
    assert window["Height"] < 850
    assert {"Hide Left Dock", "Hide Right Dock"} <= window.keys()  # rviz has no default for them
    for display in content["Visualization Manager"]["Displays"]:
        assert not display.get("Show Names")
        if display["Class"].endswith("/Image"):
            assert display["Name"].encode("utf-16-be").hex() in window["QMainWindow State"]
