"""Kalibr's board and its files."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.optimize import least_squares
from support.boards import CAMERA, flipped, photo, worst_miss
from support.data import real

from mirror_calibration.errors import InputError
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Aprilgrid, Chessboard, Target, datum_marks
from mirror_calibration.tracking.artwork import board_ink
from mirror_calibration.tracking.tracker import TargetTracker

BOARD = Aprilgrid(10, 8, 0.03, 0.3)
EUROC = Aprilgrid(12, 12, 0.088, 0.3)
GRID = (
    "target_type: 'aprilgrid' #gridtype\ntagCols: 5\ntagRows: 4\ntagSize: 0.03\ntagSpacing: 0.3\n"
)
CHECKERS = (
    "target_type: 'checkerboard'\ntargetCols: 7\ntargetRows: 6\n"
    "rowSpacingMeters: 0.03\ncolSpacingMeters: 0.025\n"
)


def read(tmp_path, text):
    (tmp_path / "target.yaml").write_text(text)
    return read_target(tmp_path / "target.yaml")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        (GRID, BOARD),
        (GRID.replace("target_type", "type") + "codeOffset: 36\n", replace(BOARD, first_id=36)),
        (CHECKERS, Chessboard(7, 6, 0.025, square_down=0.03)),
        (CHECKERS.replace("0.025", "0.03"), Chessboard(7, 6, 0.03)),
        (
            CHECKERS + "white_on_black: false\n",
            Chessboard(7, 6, 0.025, square_down=0.03, white_on_black=False),
        ),
    ],
)
def test_kalibrs_files_are_read_and_written_back(tmp_path, text, pattern):
    target = read(tmp_path, text + "pose: {xyz: [1, 2, 3], facing: +x, up: +z}\n")
    assert (target.pattern, target.pose.xyz.tolist()) == (pattern, [1, 2, 3])
    assert read(tmp_path, target_text(target)).pattern == pattern


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID.replace("0.3", "30"), "tagSpacing: is the gap divided"),
        (GRID.replace("tagRows: 4", "tagRows: 0"), "tagRows"),
        (GRID + "codeOffset: 580\n", "ids 0 to 586"),
        (GRID + "type: charuco\n", "disagree"),
        (GRID + "tagsize: 1\n", "tagSize"),
        (CHECKERS + "square: 1\n", "unknown key 'square'"),
        (CHECKERS.replace("7", "6"), "which way"),
        ("target_type: circlegrid\n", "radius"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("tag", "left", "top", "code"), [(0, 0, 3, 0xD5D628584), (6, 1, 2, 0x056A5D085)]
)
def test_tags_lie_as_kalibr_prints_them(tag, left, top, code):
    """From the bottom left, with the highest bit of the published code at a tag's top left."""
    origin = np.array([left, top]) * 0.039
    assert np.allclose(BOARD.marker_corners[tag][0, :2], origin)
    spots = origin + 0.003 * (np.indices((10, 10))[::-1].reshape(2, -1).T + 0.5)
    ink = board_ink(BOARD)[:, None]
    white = ~((ink[..., :2] < spots) & (spots < ink[..., 2:])).all(axis=2).any(axis=0)
    bits = np.array(list(f"{code:036b}"), dtype=int).reshape(6, 6)
    assert (white.reshape(10, 10) == np.pad(bits, 2)).all()
    assert np.allclose(datum_marks(BOARD)["A"], [-0.009, -0.009, 0])


@pytest.mark.parametrize(
    ("board", "distance", "rpy"),
    [
        (BOARD, 0.3, (1.0, 0.3, 2.2)),
        (BOARD, 0.8, (0.2, 0.1, 4.0)),
        (replace(BOARD, spacing=0.2, first_id=100), 0.3, (0, 0, 0)),
        (Chessboard(7, 6, 0.025, square_down=0.03), 0.4, (0.2, 0.1, 2.0)),
    ],
)
def test_corners_are_found_slanted_small_or_oblong(board, distance, rpy):
    image, truth = photo(board, distance, rpy)
    found = TargetTracker(CAMERA, Target(board), 0).detect(image)
    assert len(found) > 0.9 * len(truth)
    assert worst_miss(found, truth) < 0.3


def test_a_board_that_is_cut_in_two_is_one_board():
    image, truth = photo(BOARD)
    image[:, 222:262] = 90
    found = TargetTracker(CAMERA, Target(BOARD), 0).detect(image)
    assert {"0", "9", "70", "79"} <= set(found.features)
    assert worst_miss(found, truth) < 0.3


def test_following_does_not_slip_by_a_tag():
    image, truth = photo(BOARD, rpy=(0, 0, 0))
    tracker = TargetTracker(CAMERA, Target(BOARD), 0)
    for shift in (0, 2, 47):
        found = tracker.track(np.roll(image, shift, axis=1))
        assert len(found) == 80
        assert worst_miss(found, {name: p + [shift, 0] for name, p in truth.items()}) < 0.3


def residual(places, pixels):
    """The RMS and the median, after a homography and two terms of radial distortion about a free centre."""
    seen = (pixels - [376, 240]) / 400
    start = np.append(cv2.findHomography(places, seen)[0].ravel()[:8], np.zeros(4))

    def misses(x):
        flat = cv2.perspectiveTransform(places[None], np.append(x[:8], 1).reshape(3, 3))[0] - x[10:]
        radii = (flat**2).sum(axis=1, keepdims=True)
        return (flat * (1 + x[8] * radii + x[9] * radii**2) + x[10:] - seen).ravel() * 400

    left = np.linalg.norm(
        least_squares(misses, start, loss="soft_l1", max_nfev=60).fun.reshape(-1, 2), axis=1
    )
    return np.array([np.sqrt(np.mean(left**2)), np.median(left)])


def opencvs_corners(grey):
    """With its 2-bit border, and the subpixel refinement that Kalibr uses too."""
    codes = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    new_api = hasattr(cv2.aruco, "ArucoDetector")
    settings = cv2.aruco.DetectorParameters() if new_api else cv2.aruco.DetectorParameters_create()
    settings.markerBorderBits, settings.cornerRefinementMethod = 2, cv2.aruco.CORNER_REFINE_SUBPIX
    if new_api:
        quads, ids, _ = cv2.aruco.ArucoDetector(codes, settings).detectMarkers(grey)
    else:
        quads, ids, _ = cv2.aruco.detectMarkers(grey, codes, parameters=settings)
    numbers = np.roll(EUROC.tag_corners[ids.ravel()], 2, axis=1).ravel()
    return numbers, np.reshape(quads, (-1, 2)).astype(float)


@pytest.mark.parametrize("mirrors", [0, 1])
def test_a_real_photo(mirrors):
    grey = cv2.imread(str(real("landmark/aprilgrid/EuRoC.png")), cv2.IMREAD_GRAYSCALE)
    image, camera = flipped(grey) if mirrors else grey, Camera.guessed(752, 480)
    found = TargetTracker(camera, Target(EUROC), mirrors).detect(image)
    numbers, (theirs, their_pixels) = np.array(found.features, dtype=int), opencvs_corners(grey)
    assert np.isin(EUROC.tag_corners, numbers).all(axis=1).sum() >= 32
    places = EUROC.corners[:, :2]
    assert (residual(places[numbers], found.pixels) < residual(places[theirs], their_pixels)).all()
    assert not TargetTracker(camera, Target(EUROC), 1 - mirrors).detect(image)


@pytest.mark.thorough
def test_the_command_prints_one(run, tmp_path):
    words = ["target", "--type", "aprilgrid", "--squares", "5", "4", "--square", "0.03", "--out"]
    assert run(*words, tmp_path)[0] == 0
    text = (tmp_path / "target.yaml").read_text()
    assert read(tmp_path, text + "pose: {xyz: [1, 2, 3], rpy: [0, 0, 0]}\n").pattern == BOARD
    assert run(*words, tmp_path, "--dictionary", "4X4_50")[0] == 2
