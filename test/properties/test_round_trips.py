"""What is written reads back the same."""

from dataclasses import astuple, fields, is_dataclass, replace

import numpy as np
import pytest
from hypothesis import strategies as st
from support.strategies import DIRECTIONS, LENGTHS, NAMES, POSES, for_all, numbers, vectors

from mirror_calibration.formats.camera import camera_text, read_camera
from mirror_calibration.formats.image_codecs import decode_file, png_bytes
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.robot_poses import image_poses_text, read_image_poses
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory, trajectory_text
from mirror_calibration.formats.view_images import INDEX_FILE, IndexEntry, index_text, read_index
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model import target as patterns
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import AXES, Result, Transform
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.formats.occupancy_map import map_files, read_map
from mirror_calibration.network.formats.site import read_site, site_files
from mirror_calibration.network.site import FixedCamera, Grid, Robot, Site

COUNTS, STAMPS = st.integers(3, 9), st.integers(0, 2 * 10**12).map(lambda ms: ms / 1000)
PLANAR = vectors(3, 3).map(Pose.from_planar)
COVARIANCES = vectors(6, 1).map(lambda spread: np.outer(spread, spread) + 1e-6 * np.eye(6))
CAMERAS = st.builds(
    lambda focal, centre, model, distortion, skew: Camera(
        640, 480, *(500 + focal).tolist(), *(200 + centre).tolist(), model[0],
        tuple(distortion[: model[1]].tolist()), skew,
    ),
    vectors(2, 300), vectors(2, 200),
    st.sampled_from([("plumb_bob", 5), ("rational_polynomial", 14), ("equidistant", 4)]),
    vectors(14, 1), numbers(1),
)  # fmt: skip


def by_name(values, least=0):
    return st.dictionaries(NAMES, values, min_size=least, max_size=3)


@st.composite
def features(draw):
    point, line, circle = draw(st.lists(NAMES, min_size=3, max_size=3, unique=True))
    start, along = draw(vectors(3)), draw(DIRECTIONS)
    return patterns.Features(
        {point: draw(vectors(3))},
        {line: np.array([start, start + along])},
        {circle: patterns.Circle(start, along, draw(LENGTHS))},
    )


PATTERNS = st.one_of(
    st.builds(patterns.Chessboard, COUNTS, COUNTS, LENGTHS, white_on_black=st.none() | st.booleans()),
    st.builds(
        lambda columns, rows, square, legacy: patterns.Charuco(
            columns, rows, square, 0.7 * square, "DICT_5X5_100", legacy=legacy
        ),
        COUNTS, COUNTS, LENGTHS, st.booleans(),
    ),
    st.builds(patterns.Aprilgrid, st.just(6), st.just(4), LENGTHS, st.floats(0.1, 1), COUNTS),
    st.builds(
        patterns.Markers,
        st.just("DICT_4X4_50"),
        st.dictionaries(COUNTS, st.builds(patterns.Marker, LENGTHS, POSES), min_size=1),
    ),
    features(),
    st.just(patterns.Corner()),
)  # fmt: skip


def assert_same(found, given):
    """Field by field, so that one which a format forgets is missed."""
    if is_dataclass(given):
        assert type(found) is type(given)
        for field in fields(given):
            assert_same(getattr(found, field.name), getattr(given, field.name))
    elif isinstance(given, dict):
        assert set(found) == set(given)
        for key, value in given.items():
            assert_same(found[key], value)
    elif isinstance(given, list | tuple):
        for pair in zip(found, given, strict=True):
            assert_same(*pair)
    elif np.asarray(given).dtype.kind == "f":
        np.testing.assert_allclose(found, given, rtol=1e-15, atol=2e-6)
    else:
        np.testing.assert_array_equal(found, given)


@pytest.fixture
def stored(tmp_path):
    """Writes files by name, or one text, and gives the path of the last."""

    def write(contents):
        for name, content in (contents if isinstance(contents, dict) else {"f": contents}).items():
            (path := tmp_path / name).parent.mkdir(exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@for_all(CAMERAS, numbers(1))
def test_camera(stored, camera, baseline):
    camera = replace(camera, offset=(round(baseline, 6), 0.0))
    assert astuple(read_camera(stored(camera_text(camera)))) == astuple(camera)


@for_all(PATTERNS, st.none() | st.tuples(POSES, COVARIANCES))
def test_target(stored, pattern, placed):
    target = patterns.Target(pattern)
    target = target.with_pose(placed[0], placed[1] * 1e-4) if placed else target
    found = read_target(stored(target_text(target)))
    for name in ("pattern", "pose", "pose_sigma", "pose_covariance"):
        assert_same(getattr(found, name), getattr(target, name))


@for_all(
    st.lists(
        st.tuples(
            NAMES, NAMES, vectors(2, 1e4), STAMPS | st.just(np.nan), *[NAMES | st.just("")] * 2
        ),
        min_size=1,
        max_size=4,
    )
)
def test_observations(stored, rows):
    observations = Observations(*map(np.array, zip(*rows, strict=True)))
    assert_same(read_observations(stored(observations_text(observations))), observations)


@for_all(
    st.sampled_from([POSES, PLANAR]).flatmap(lambda poses: st.lists(poses, min_size=2, max_size=4)),
    STAMPS,
    st.none() | st.tuples(LENGTHS, LENGTHS, LENGTHS),
)
def test_trajectory(stored, poses, start, variances):
    covariance = variances and np.array([np.diag(variances)] * len(poses))
    path = Trajectory(start + np.arange(len(poses)) / 10, Pose.stack(poses), covariance)
    assert_same(read_trajectory(stored(trajectory_text(path))), path)


@for_all(by_name(POSES, 1))
def test_poses_by_image(stored, poses):
    assert_same(read_image_poses(stored(image_poses_text(poses))), poses)


@for_all(NAMES, STAMPS | st.just(np.nan), NAMES | st.just(""))
def test_index_of_images(stored, image, stamp, placement):
    entry = IndexEntry("a.png", image, stamp, placement)
    folder = stored({"a.png": b"", INDEX_FILE: index_text([entry])}).parent
    assert_same([replace(found, file="a.png") for found in read_index([folder])], [entry])


@for_all(
    st.lists(
        st.builds(
            Transform, NAMES, NAMES, POSES, COVARIANCES, st.sampled_from(["good", "weak"]),
            st.tuples(st.sampled_from(AXES)), st.none() | NAMES,
        ),
        max_size=2,
    ),
    st.lists(NAMES, max_size=2), by_name(vectors(3)), by_name(NAMES),
    by_name(NAMES | st.booleans() | COUNTS | numbers(1e20)),
)  # fmt: skip
def test_result(stored, transforms, reasons, points, rejected, details):
    result = Result("mirror", "weak", reasons, 0.5, transforms, points, rejected, details)
    assert_same(read_result(stored(result_text(result))), result)


@for_all(
    st.lists(st.integers(-1, 100), min_size=6, max_size=6), LENGTHS.map(lambda x: x + 0.01), PLANAR
)
def test_map(stored, cells, resolution, origin):
    grid = Grid(np.array(cells, np.int8).reshape(2, 3), resolution, origin)
    assert_same(read_map(stored(map_files(grid)).with_suffix(".yaml")), grid)


@for_all(
    by_name(st.builds(FixedCamera, CAMERAS, pose=st.none() | POSES, namespace=NAMES), 1),
    examples=10,
)
def test_site(stored, cameras):
    robot = Robot(patterns.Target(patterns.Features({"p": np.ones(3)})))
    assert_same(read_site(stored(site_files(Site(robot, cameras)))).cameras, cameras)


@for_all(st.binary(min_size=18, max_size=18), st.sampled_from([(3, 6), (2, 3, 3)]))
def test_png(data, shape):
    image = np.frombuffer(data, np.uint8).reshape(shape)
    assert_same(decode_file(png_bytes(image)), image)
