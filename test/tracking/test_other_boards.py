"""Prints that are white on black, and boards that are not what their file says."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.boards import CAMERA, flipped, photo, worst_miss
from support.data import real

from mirror_calibration.estimation.upright import check_way_up
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.scene import FACING_AHEAD
from mirror_calibration.model.target import Aprilgrid, Charuco, Chessboard, Marker, Markers, Target
from mirror_calibration.simulation.rendering import speckled_texture
from mirror_calibration.sources.lookout import Lookout
from mirror_calibration.tracking import tracker as tracker_module
from mirror_calibration.tracking.diagnosis import diagnose
from mirror_calibration.tracking.tracker import TargetTracker

CHARUCO = Charuco(6, 3, 0.035, 0.026, "DICT_4X4_50")
GRID = Aprilgrid(10, 8, 0.03, 0.3)
PLAIN = Chessboard(7, 4, 0.028)
LOOSE = Markers("DICT_5X5_50", {7: Marker(0.1, Pose.identity())})
LEGACY = replace(CHARUCO, legacy=True)


def doubts(image, target, views=1):
    lookout, found = Lookout(), TargetTracker(CAMERA, target, 0).detect(image)
    assert found
    lookout.watch(CAMERA, target, 0)
    for _ in range(views):
        lookout.see(image, found)
    return " ".join(lookout.doubts())


@pytest.mark.parametrize("pattern", [CHARUCO, GRID, LOOSE, replace(PLAIN, white_on_black=True)])
def test_a_negative_gives_the_same_corners(pattern):
    image, truth = photo(
        replace(pattern, white_on_black=None) if pattern.__class__ is Chessboard else pattern
    )
    tracker = TargetTracker(CAMERA, Target(pattern), 0)
    for found in (tracker.track(~image), tracker.track(~image), tracker.detect(~image)):
        assert len(found) == len(truth)
        assert worst_miss(found, truth) < 0.3


def test_the_negative_is_seldom_searched_and_never_once_the_print_is_known(monkeypatch):
    image, searches = photo(LOOSE)[0], []
    find = tracker_module.find_markers

    def counted(grey, *args, **named):
        searches.append(grey[0, 0])
        return find(grey, *args, **named)

    monkeypatch.setattr(tracker_module, "find_markers", counted)
    tracker, blank = TargetTracker(CAMERA, Target(LOOSE), 0), np.full_like(image, 50)
    for _ in range(20):
        tracker.track(blank)
    assert searches.count(205) == 2
    assert all(tracker.detect(image) for _ in range(3))
    assert not tracker.detect(blank)
    assert searches.count(205) == 2


def test_a_plain_chessboards_negative_is_doubted_until_its_file_says():
    image = photo(PLAIN)[0]
    assert "white on black" in doubts(~image, Target(PLAIN))
    assert not doubts(image, Target(PLAIN))
    assert not doubts(~image, Target(replace(PLAIN, white_on_black=False)))


def test_a_real_board_with_short_outer_squares_and_a_thin_margin():
    image = cv2.imread(str(real("landmark/opencv_boards/left02.jpg")))
    target = Target(Chessboard(9, 6, 0.025))
    assert "white on black" in doubts(~image, target)
    assert not doubts(image, target)


def test_a_camera_that_comes_out_upside_down_points_to_the_colours():
    target = Target(PLAIN, FACING_AHEAD, counts_checked=True)
    assert "white_on_black" in check_way_up(target, np.diag([-1.0, -1, 1])).notes[0]
    assert not check_way_up(target, np.eye(3)).notes


def test_an_aprilgrid_that_fits_with_the_wrong_spacing_or_rows_is_doubted():
    image = photo(GRID)[0]
    assert not doubts(image, Target(GRID, FACING_AHEAD), 3)
    assert "look like 0.30" in doubts(image, Target(replace(GRID, spacing=0.25)))
    assert "tagRows" in doubts(image, Target(replace(GRID, rows=10), FACING_AHEAD), 3)


@pytest.mark.parametrize(
    ("printed", "typed", "words"),
    [
        (CHARUCO, replace(CHARUCO, dictionary="DICT_6X6_250"), "Markers of DICT_4X4_50"),
        (CHARUCO, replace(CHARUCO, columns=3, rows=6), "swapped: write `squares: [7, 4]`"),
        (CHARUCO, replace(CHARUCO, columns=4), "7 squares across and at least 4 down"),
        (CHARUCO, replace(CHARUCO, marker=0.012), "markers are about 0.7"),
        (LEGACY, replace(CHARUCO, columns=3, rows=6), "`legacy: true`"),
        (replace(CHARUCO, ids=tuple(range(20, 34))), CHARUCO, "have ids 20, 21"),
        (GRID, replace(GRID, columns=8, rows=10), "`tagCols: 5` and `tagRows: 4`"),
        (GRID, replace(GRID, rows=6), "5 tags across and at least 4 down"),
        (GRID, replace(GRID, spacing=0.009), "The gap is about 0."),
        (GRID, replace(GRID, first_id=36), "`codeOffset`"),
        (GRID, LOOSE, "`type: aprilgrid`"),
        (
            LOOSE,
            replace(LOOSE, markers={3: LOOSE.markers[7]}),
            "have ids 7, and the target's are 3",
        ),
        (PLAIN, replace(PLAIN, columns=8, rows=5), "7 by 4 inner corners"),
        (PLAIN, CHARUCO, "its type is `chessboard`"),
    ],
)
def test_what_is_there_is_named(printed, typed, words):
    image = photo(printed)[0]
    assert not TargetTracker(CAMERA, Target(typed), 0).detect(image)
    assert words in diagnose([image], CAMERA, typed, 0)


def test_several_differences_are_named_at_once_in_a_negative():
    typed = replace(CHARUCO, columns=3, rows=6, dictionary="DICT_5X5_50")
    text = diagnose([~flipped(photo(CHARUCO)[0])], CAMERA, typed, 0)
    assert all(words in text for words in ("DICT_4X4_50", "seen mirrored", "[7, 4]"))


@pytest.mark.parametrize(
    ("pattern", "distance"), [(CHARUCO, 1.3), (CHARUCO, 1.5), (GRID, 1.45), (LOOSE, 3.5)]
)
def test_small_markers_are_named(pattern, distance):
    assert "too small" in diagnose([photo(pattern, distance)[0]], CAMERA, pattern, 0)


def test_nothing_is_made_of_clutter(rng):
    clutter = speckled_texture(rng, 384).astype(np.uint8)
    assert diagnose([clutter, np.zeros((9, 9), np.uint8)], CAMERA, CHARUCO, 1) is None


@pytest.mark.thorough
@pytest.mark.parametrize("command", ["mirror", "motion", "landmark", "rig", "network"])
def test_every_command_says_what_is_there(run, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "images/hall").mkdir(parents=True)
    cv2.imwrite("images/hall/1.000.png", photo(CHARUCO)[0])
    files = {
        "camera.yaml": camera_text(CAMERA),
        "target.yaml": target_text(Target(replace(CHARUCO, dictionary="DICT_6X6_50"))),
        "poses.csv": "stamp,x,y,yaw\n" + "".join(f"{t},{t / 9},0,{t / 9}\n" for t in range(9)),
        "site.yaml": "robot: {target: target.yaml}\ncameras: {hall: {camera: camera.yaml}}\n",
        "rig.yaml": "targets: {a: target.yaml}\ncameras: {b: camera.yaml, c: camera.yaml}\n"
        "recordings:\n"
        + "".join(f"- {{camera: {c}, target: a, mirrors: 0, images: images/hall}}\n" for c in "bc"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    views = "--camera camera.yaml --target target.yaml --images images/hall"
    words = {
        "motion": f"{views} --odometry poses.csv",
        "rig": "--rig rig.yaml",
        "network": "--site site.yaml --poses poses.csv --images images",
    }.get(command, views)
    assert run(command, *words.split(), "--no-report", "--out", "out")[0] == 3
    said = [f for f in read_result(tmp_path / "out").findings if f.code == "seen_instead"]
    assert "DICT_4X4_50" in said[0]
