"""Rendered images, whose true corners are known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.checks import assert_close
from support.mirror import solve
from support.seeds import generator

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import (
    BOARD,
    CAMERA,
    PATTERNS,
    mirror_scene,
    three_points,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Charuco, Chessboard, Marker, Markers, Target
from mirror_calibration.simulation.rendering import Canvas, target_surfaces, with_noise
from mirror_calibration.tracking.artwork import board_ink
from mirror_calibration.tracking.aruco import find_markers, mirror_safe_ids
from mirror_calibration.tracking.charuco_follow import follow_charuco
from mirror_calibration.tracking.detection import Detection, Window
from mirror_calibration.tracking.fiducials import FiducialTracker
from mirror_calibration.tracking.tracker import TargetTracker

FLIP = Pose(np.diag([-1.0, 1, 1]), np.zeros(3))


def picture(target, *poses, noise=2.0):
    surfaces = [surface.seen_from(pose) for pose in poses for surface in target_surfaces(target)]
    return with_noise(Canvas(CAMERA).draw(surfaces).develop(), generator(0), noise)


def misses(detection, target, pose):
    assert detection
    return detection.pixels - CAMERA.project(
        pose.apply(np.array([target.points[f] for f in detection.features]))
    )


@pytest.mark.parametrize("name", PATTERNS)
def test_corners_are_unbiased_and_give_the_pose(rng, name):
    scene = mirror_scene(rng, 10, pattern=PATTERNS[name], distance=0.3)
    renderer, tracker = MirrorRenderer(scene), TargetTracker(CAMERA, scene.target)
    errors, views = [], []
    for view, pose in enumerate(scene.arrangement.images()):
        if found := tracker.detect(with_noise(renderer.render(scene.planes[view]), rng)):
            errors.append(misses(found, scene.target, pose))
            views.append(Observations.of_image(str(view), found.features, found.pixels))
    assert len(views) >= 8
    assert np.linalg.norm(np.vstack(errors).mean(axis=0)) < 0.05
    assert np.abs(np.vstack(errors)).max() < 0.3
    assert_close(
        solve(scene, Observations.concatenate(views)).transforms[0].pose,
        scene.base_T_camera,
        3,
        0.2,
    )


@pytest.mark.parametrize("mirrors", [0, 1])
@pytest.mark.parametrize("turn", [0.2, 1.7, 3.3, 4.6])
def test_a_chessboard_is_numbered_alike_at_any_turn(turn, mirrors):
    target = Target(Chessboard(9, 6, 0.025))
    pose = Pose.from_rpy([0, 0, 0.5], [0.2, 0.1, turn]) @ Pose(
        np.eye(3), -target.pattern.corners.mean(axis=0)
    )
    pose = FLIP @ pose if mirrors else pose
    assert (
        np.abs(
            misses(
                TargetTracker(CAMERA, target, mirrors).detect(picture(target, pose)), target, pose
            )
        ).max()
        < 0.3
    )


@pytest.mark.parametrize("legacy", [False, True])
def test_a_partly_hidden_board_with_even_rows(legacy):
    target = Target(Charuco(8, 5, 0.025, 0.018, "DICT_4X4_50", legacy=legacy))
    pose = FLIP @ Pose.from_rpy([0.12, -0.05, 0.4], [0.3, -0.2, 0.1])
    image = cv2.circle(picture(target, pose), (150, 380), 35, 255, -1)  # glare
    found = TargetTracker(CAMERA, target).detect(image)
    assert 12 < len(found) < 40
    assert np.abs(misses(found, target, pose)).max() < 0.3
    mistaken = TargetTracker(CAMERA, Target(replace(target.pattern, legacy=not legacy)))
    assert mistaken.detect(image).features == found.features


@pytest.mark.skipif(
    not hasattr(cv2.aruco, "ArucoDetector"), reason="OpenCV before 4.7 has another layout"
)
@pytest.mark.parametrize("legacy", [False, True])
def test_the_layout_is_opencvs(legacy):
    theirs = cv2.aruco.CharucoBoard(
        (9, 6), 0.025, 0.018, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    )
    theirs.setLegacyPattern(legacy)
    board = Charuco(8, 5, 0.025, 0.018, "DICT_4X4_50", legacy=legacy)
    np.testing.assert_allclose(
        np.array(theirs.getObjPoints()) - [0.025, 0.025, 0],
        list(board.marker_corners.values()),
        atol=1e-6,
    )
    assert (board_ink(board)[0, :2] == -0.025).all() != legacy


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize("mirrors", [0, 1, 2])
def test_the_reflection_asked_for_is_kept(name, mirrors):
    target = Target(PATTERNS[name])
    poses = [
        Pose.from_rpy([-0.27, -0.19, 0.52], [0, 0, 0]),
        FLIP @ Pose.from_rpy([-0.3, -0.2, 0.62], [0.1, 0, 0]),
        Pose.from_rpy([-0.1, 0.1, 0.72], [0, 0.1, 0]),
    ]
    shown = poses[:1] if name == "chessboard" and not mirrors else poses
    found = TargetTracker(CAMERA, target, mirrors).detect(picture(target, *shown))
    assert np.abs(misses(found, target, poses[mirrors])).max() < 0.5


@pytest.mark.parametrize("dictionary", ["DICT_4X4_1000", "DICT_ARUCO_ORIGINAL"])
def test_a_direct_view_is_not_misread_as_a_mirrored_one(dictionary):
    """Many codes of these dictionaries are one another's mirror images."""
    places = {
        i: Marker(0.04, Pose.from_planar([0.06 * (i % 6), 0.06 * (i // 6), 0])) for i in range(24)
    }
    for pattern in (Markers(dictionary, places), replace(BOARD, dictionary=dictionary)):
        image = picture(Target(pattern), Pose.from_rpy([-0.12, -0.08, 0.45], [0.1, 0.1, 0]))
        assert len(find_markers(image, dictionary, Window.whole(image, 2000), mirrored=True)[0])
        assert not TargetTracker(CAMERA, Target(pattern), 1).detect(image)


def test_markers_with_no_places_are_found_each_by_itself():
    pose, placed = Pose.from_rpy([-0.1, -0.05, 0.5], [0, 0, 0]), PATTERNS["markers"]
    loose = Markers(placed.dictionary, {i: Marker(0.06, Pose.identity()) for i in placed.markers})
    assert len(TargetTracker(CAMERA, Target(loose), 0).detect(picture(Target(placed), pose))) >= 20


@pytest.mark.parametrize("columns", [7, 8, 10])
def test_a_board_of_another_width_is_not_taken_for_the_target(columns):
    image = picture(Target(BOARD), FLIP @ Pose.from_rpy([-0.1, -0.06, 0.5], [0.2, 0.1, 0]))
    assert not TargetTracker(CAMERA, Target(replace(BOARD, columns=columns))).detect(image)


def test_a_soft_small_board_is_still_found(rng):
    scene = mirror_scene(rng, 12, distance=0.38)
    tracker, renderer = TargetTracker(CAMERA, scene.target), MirrorRenderer(scene)
    counts = [
        len(tracker.detect(with_noise(renderer.render(planes, 1.3), rng, 4)))
        for planes in scene.planes
    ]
    assert sum(count > 40 for count in counts) >= 4


def test_mirror_safe_ids_do_not_read_in_a_mirror():
    ids = mirror_safe_ids("DICT_4X4_250", 35)
    image = picture(
        Target(replace(BOARD, dictionary="DICT_4X4_250", ids=tuple(ids))),
        Pose.from_rpy([-0.1, -0.06, 0.4], [0] * 3),
    )
    counts = [
        len(find_markers(image, "DICT_4X4_250", Window.whole(image, 2000), mirrored=m)[0])
        for m in (False, True)
    ]
    assert counts == [35, 0]


@pytest.mark.parametrize("name", PATTERNS)
def test_tracking_follows_jumps_and_recovers(name):
    target = Target(PATTERNS[name])
    tracker = TargetTracker(CAMERA, target)
    for x in (-0.2, -0.195, 0.0, None, 0.0):
        pose = FLIP @ Pose.from_rpy([x or 0, -0.05, 0.45], [0.2, 0, 0])
        found = tracker.track(picture(target, *[pose] * (x is not None)))
        assert len(found) == 0 if x is None else len(found) > 0.8 * len(target.points)
        assert x is None or np.abs(misses(found, target, pose)).max() < 0.3


@pytest.mark.parametrize(
    ("squares", "followed"), [((0.1, 0.15), True), ((1, 1), False), ((2, 0), False)]
)
def test_following_does_not_slip_by_whole_squares(squares, followed):
    target = Target(Charuco(13, 13, 0.025, 0.018, "DICT_5X5_100"))  # it fills the image
    before, after = (
        Pose.from_rpy([x - 0.15, y - 0.15, 0.2], [0] * 3)
        for x, y in ((0, 0), 0.025 * np.array(squares))
    )
    first = picture(target, before)
    found = follow_charuco(
        first,
        picture(target, after),
        target.pattern,
        TargetTracker(CAMERA, target, 0).detect(first),
    )
    assert bool(found) == followed
    assert not followed or np.abs(misses(found, target, after)).max() < 0.2


def test_plain_fiducials_do_not_drift_and_a_covered_one_is_dropped():
    target = Target(three_points(0.1))
    poses = [
        Pose.from_rpy([0.003 * i - 0.1, -0.05, 0.5 + 0.004 * i], [0.015 * i, 0, 0.015 * i])
        for i in range(30)
    ]
    points = np.array(list(target.points.values()))
    tracker = FiducialTracker(
        Detection(list(target.points), CAMERA.project(poses[0].apply(points)))
    )
    for pose in poses:
        found = tracker.track(picture(target, pose))
    assert len(found) == 3
    assert np.abs(misses(found, target, poses[-1])).max() < 0.2
    covered = cv2.circle(
        picture(target, poses[-1]), found.pixels[1].astype(int).tolist(), 30, 90, -1
    )
    assert tracker.track(covered).features == ["a", "c"]
