"""The images of a drive: a distant board, and a floor sheet seen directly and in the mirror."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.boards import photo

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.drive import drive_scene
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.mirror.simulation.household import WEBCAM
from mirror_calibration.mirror.simulation.scene import BOARD, PATTERNS
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import FLOOR_SHEET, Chessboard, Marker, Markers, Target
from mirror_calibration.report.overlay import Hints, draw_overlay
from mirror_calibration.simulation.rendering import Canvas, target_surfaces, with_noise
from mirror_calibration.tracking.charuco_distant import find_distant_charuco
from mirror_calibration.tracking.choice import choose_tracker
from mirror_calibration.tracking.sheet import check_sheet
from mirror_calibration.tracking.tracker import TargetTracker


def parked_scene(rng):
    """1.3 m from the mirror, with prints twice the size, and the sheet just before the glass."""
    large = replace(BOARD, square=0.05, marker=0.036)
    scene = drive_scene(rng, 1, route=lambda t: (0 * t, 0 * t), pattern=large, lean=0)
    scene.ride.path.position[:] -= 0.75
    sheet = Target(replace(FLOOR_SHEET, square=0.116, marker=0.088))
    place = replace(scene.world_T_sheet, xyz=np.array([-0.16, 0.5, 0]))
    return replace(scene, sheet=sheet, world_T_sheet=place)


def test_the_sheet_is_found_both_ways_beside_the_target(rng):
    scene = parked_scene(rng)
    image = with_noise(drive_renderer(scene).render(0), rng)
    settings = {"mirrors": 1, "floor_target": scene.sheet}
    found = choose_tracker(scene.camera, scene.target, sequence=False, **settings)(image)
    exact = scene.observe(rng, 0.0, sheet=True)
    truth = dict(zip(exact.feature.tolist(), exact.pixel, strict=True))
    assert len(found.part()) > 45
    assert min(len(found.part(DIRECT)), len(found.part(MIRRORED))) >= 4
    assert np.abs(found.pixels - [truth[name] for name in found.features]).max() < 0.5

    plain, drawn = (draw_overlay(image, each, Hints()) for each in (found.part(), found))
    for prefix in (DIRECT, MIRRORED):
        column, row = np.rint(found.part(prefix).pixels[0]).astype(int)
        assert (drawn[row, column] != plain[row, column]).any()

    # Of a stream, a sheet that comes into sight is found within a few frames, and then followed.
    track = choose_tracker(scene.camera, scene.target, **settings)
    assert not track(np.full_like(image, 100))
    seen = [bool(track(image).part(DIRECT)) for _ in range(8)]
    assert not seen[0]
    assert all(seen[-3:])

    # Without the target's image, nothing says where the mirror is.
    (left, top), (right, bottom) = np.quantile(found.part().pixels, [0, 1], axis=0).astype(int)
    image[top - 20 : bottom + 20, left - 20 : right + 20] = 100
    alone = choose_tracker(scene.camera, scene.target, sequence=False, **settings)(image)
    assert alone.features == found.part(DIRECT).features


@pytest.mark.parametrize("board", [BOARD, replace(BOARD, columns=6, rows=6)], ids=["", "square"])
def test_a_board_too_distant_for_its_markers_is_found_any_way_up(rng, board):
    target, flip = Target(board), Pose(np.diag([-1.0, 1, 1]), np.zeros(3))
    for quarters in range(4):
        pose = flip @ Pose.from_rpy([0.1, 0.1, 1.7], [0.2, -0.3, quarters * np.pi / 2 + 0.2])
        surfaces = [surface.seen_from(pose) for surface in target_surfaces(target)]
        image = with_noise(Canvas(WEBCAM).draw(surfaces).develop(), rng)
        found = TargetTracker(WEBCAM, target, 1).detect(image)
        assert len(found) > 0.8 * len(board.corners)
        exact = WEBCAM.project(pose.apply(board.corners[np.array(found.features, int)]))
        assert np.abs(found.pixels - exact).max() < 0.4
    another = Target(replace(board, ids=tuple(range(50, 90))))
    assert not TargetTracker(WEBCAM, another, 1).detect(image)
    assert not TargetTracker(WEBCAM, target, 1).detect(np.ascontiguousarray(image[:, ::-1]))


@pytest.mark.parametrize("name", PATTERNS)
def test_the_printed_sheet_goes_with_the_usual_targets(name):
    assert choose_tracker(
        WEBCAM, Target(PATTERNS[name]), mirrors=1, floor_target=Target(FLOOR_SHEET)
    )


SHEET_ID = next(iter(FLOOR_SHEET.marker_cells))


@pytest.mark.parametrize(
    ("sheet", "robot", "words"),
    [
        (FLOOR_SHEET, replace(BOARD, dictionary="DICT_4X4_250"), "could be taken for one"),
        (FLOOR_SHEET, Markers("DICT_4X4_100", {SHEET_ID: Marker(0.1, Pose.identity())}), "marker"),
        (BOARD, Chessboard(6, 7, 0.03), "could be taken for the robot's chessboard"),
        (Chessboard(4, 3, 0.05), BOARD, "only markers show"),
    ],
)
def test_a_sheet_that_could_be_mistaken_is_refused(sheet, robot, words):
    with pytest.raises(InputError, match=words):
        check_sheet(Target(sheet), Target(robot))


@pytest.mark.parametrize("distance", [None, 1.3])
def test_a_walls_noise_never_reaches_the_search_for_a_distant_board(rng, monkeypatch, distance):
    """OpenCV 4.5 takes many seconds over its specks, and the tracker would stall."""
    wall = photo(BOARD, distance)[0] if distance else np.full((360, 480), 128)
    noisy = (wall + rng.normal(0, 3, wall.shape)).clip(0, 255).astype(np.uint8)
    specks = []

    def search(image, size, flags):
        assert not flags & cv2.CALIB_CB_ADAPTIVE_THRESH and set(np.unique(image)) <= {0, 255}
        specks.append(cv2.connectedComponents(~image)[0])
        return False, None

    monkeypatch.setattr(cv2, "findChessboardCorners", search)
    assert not find_distant_charuco(noisy, BOARD, mirrored=False)
    assert max(specks, default=0) <= 1500 and (specks or not distance)
