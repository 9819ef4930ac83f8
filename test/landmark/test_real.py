"""Other people's photos, against their poses."""

import numpy as np
import pytest
from support.data import real

from benchmarks import landmark_real
from mirror_calibration.model.target import Charuco


def test_opencv_boards_from_points_and_from_lines(tmp_path):
    real("landmark/opencv_boards")
    errors = landmark_real.boards(tmp_path)
    assert len(errors) == 13
    del errors["left02.jpg"]  # the published pose has an RMS of 1.2 px
    assert (np.array(list(errors.values())) < [1, 0.3, 3, 0.5]).all()


def test_charuco_photo_with_a_camera_of_no_size(tmp_path):
    folder = real("landmark/opencv_boards")
    board, camera = (
        Charuco(4, 6, 0.04, 0.02, "DICT_6X6_250"),
        folder / "tutorial_camera_charuco.yml",
    )
    result = landmark_real.solve(tmp_path, camera, board, "--images", folder / "choriginal.jpg")
    assert result.verdict == "good"
    assert result.rms_px < 0.5


@pytest.mark.parametrize("radius", [None, 0.01])
def test_dots(tmp_path, radius):
    real("landmark/dots")
    result, (millimetres, _) = landmark_real.dots(tmp_path, radius)
    assert len(result.transforms) == 5
    assert millimetres < 2


def test_arm(tmp_path):
    real("landmark/arm")
    result = landmark_real.arm(tmp_path)
    assert [transform.child for transform in result.transforms] == ["base_link"] * 8
    assert result.details["repeatability"]["metres"] < 0.0055


def test_the_edges_of_a_textured_cube_are_followed(tmp_path):
    real("motion/cube")
    result, _ = landmark_real.cube(tmp_path)
    assert len(result.transforms) >= 15
    heights = np.array([[t.pose.xyz[2], t.sigma[2]] for t in result.transforms])
    assert (np.abs(heights[:, 0] - np.median(heights[:, 0])) < 0.005 + 3 * heights[:, 1]).all()
