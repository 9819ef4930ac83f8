"""map_server's files, and the wall prior made from them."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from support.data import real
from support.network import write_folder

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Poses
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network import Grid
from mirror_calibration.network.formats.occupancy_map import map_files, read_map
from mirror_calibration.network.simulation.scene import room
from mirror_calibration.network.walls import Walls, thin, wall_points

YAML = "image: map.png\nresolution: 0.1\norigin: [0, 0, 0]\n"


@pytest.mark.parametrize("name", ["testmap", "testmap2"])
def test_upstreams_expected_grids(name):
    folder = real("network/maps/ros1_testmaps")
    expected = np.loadtxt(folder / f"{name}_expected.csv", delimiter=",")
    np.testing.assert_array_equal(read_map(folder / f"{name}.yaml").cells, expected)


def test_every_real_map_loads_and_survives_being_saved(tmp_path):
    paths = sorted(real("network/maps").glob("*/*.yaml"))
    assert len(paths) >= 7
    for path in paths:
        grid = read_map(path)
        again = read_map(write_folder(tmp_path, map_files(grid)) / "map.yaml")
        np.testing.assert_array_equal(again.cells, grid.cells)
        assert np.abs(again.map_T_grid.minus(grid.map_T_grid)).max() < 1e-12
        walls = wall_points(grid)
        assert grid.occupied.any() <= len(walls) <= grid.occupied.sum()
        assert grid.occupied_at(walls).all()


def test_a_rotated_origin_turns_the_grid_about_its_corner():
    grid = read_map(real("network/maps/ros1_testmaps/testmap.yaml"))
    chosen = np.zeros(grid.cells.shape, dtype=bool)
    chosen[0, 9] = True
    expected = 2 + 3j + np.exp(1j) * (0.95 + 0.05j)
    np.testing.assert_allclose(grid.centres(chosen), [[expected.real, expected.imag, 0]])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", [100, 100, -1, 0, -1]),
        ("negate: 1", [0, 0, -1, 100, -1]),
        ("mode: scale\nfree_thresh: 0.1\noccupied_thresh: 0.9", [100, 93, 50, 0, -1]),
        ("mode: raw", [0, 40, -1, -1, 0]),
    ],
)
def test_modes(tmp_path, keys, expected):
    pixels = [[0, 0, 0, 255], [20, 40, 60, 255], [128, 128, 128, 255], [255] * 4, [0, 0, 0, 10]]
    cv2.imwrite(str(tmp_path / "map.png"), np.array([pixels], np.uint8))
    write_folder(tmp_path, {"map.yaml": YAML + keys})
    assert read_map(tmp_path / "map.yaml").cells.tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML + "negat: 1", "did you mean 'negate'"),
        (YAML + "mode: trinery", "did you mean 'trinary'"),
        (YAML + "free_thresh: 0.9", "must rise"),
        (YAML.replace("0.1", "50"), "metres a cell"),
        (YAML.replace("map.png", "gone.pgm"), "gone.pgm: no such file"),
        (YAML.replace("map.png", "map.yaml"), "not a readable image"),
    ],
)
def test_bad_maps(tmp_path, text, message):
    cv2.imwrite(str(tmp_path / "map.png"), np.zeros((2, 2), np.uint8))
    with pytest.raises(InputError, match=f"map.yaml: .*{message}"):
        read_map(write_folder(tmp_path, {"map.yaml": text}) / "map.yaml")


def test_thinning_leaves_the_middle_line_and_breaks_nothing(rng):
    bar = np.zeros((11, 30), dtype=bool)
    bar[3:8, 2:28] = True
    assert np.argwhere(thin(bar)[:, 6:24])[:, 0].tolist() == [5] * 18
    blobs = ndimage.gaussian_filter(rng.normal(size=(80, 80)), 2) > 0.05
    counts = [ndimage.label(image, np.ones((3, 3)))[1] for image in (blobs, thin(blobs))]
    assert counts[0] == counts[1]
    assert thin(blobs).sum() < 0.4 * blobs.sum()


def test_a_solid_block_has_its_walls_at_its_faces():
    cells = np.pad(np.full((60, 60), 100, np.int8), 10)
    depth = 1.5 - np.abs(wall_points(Grid(cells, 0.05, Pose.identity()))[:, :2] - 2).max(axis=1)
    assert depth.max() < 0.15


def test_the_prior_pulls_across_a_near_wall_and_lets_go_of_a_far_one():
    places = np.array([[0.1, 3, 2], [3, 3, 2]])
    poses = Pose(np.tile(np.eye(3), (2, 1, 1)), places)
    residuals, (jacobian,) = Walls(room(6, 6), 0.2).term(places).evaluate({"cameras": Poses(poses)})
    assert 0.12 < residuals[0, 0] * 0.2 < 0.18  # from the middle of the wall
    np.testing.assert_allclose(jacobian[0, :, :2] * 0.2, np.diag([1, 0]), atol=0.05)
    assert not residuals[1].any()
    assert not jacobian[1].any()
