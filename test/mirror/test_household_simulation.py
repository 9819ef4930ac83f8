"""The simulator of household equipment, held to laws that its own code does not use."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import minimize
from support.seeds import generator, seed

from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.geometry.arrays import unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.glass import Glass
from mirror_calibration.mirror.simulation.hand import Held
from mirror_calibration.mirror.simulation.household import (
    IN_HAND,
    WEBCAM,
    Defects,
    household_scene,
    waved_scene,
)
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.scene import BOARD
from mirror_calibration.mirror.simulation.streams import household_stream, waved_stream
from mirror_calibration.model.target import Target
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker

NONE = Defects().only()
ROUGH = replace(IN_HAND, curvature=0.02, ripples=3e-4, dents=5e-4)


def exact(scene):
    return scene.observe(generator(), 0)


def tracked(scene, picture, mirrors=1):
    """The corners' numbers and pixels."""
    image = with_noise(picture, generator(), 1.0)
    found = TargetTracker(scene.camera, scene.target, mirrors).detect(image)
    return np.array(found.features, dtype=int), found.pixels


def tracking_errors(scene, view, **settings):
    picture = HouseholdRenderer(scene, **settings).render(view)
    corners, pixels = tracked(scene, picture, len(scene.glasses))
    assert len(corners) > 30
    return pixels - scene.pixels(BOARD.corners[corners], np.array([view]))[0][0]


@pytest.mark.parametrize("mirrors", [1, 2, 3])
def test_without_defects_it_is_the_ideal_reflection(rng, mirrors):
    scene = household_scene(rng, 3, defects=NONE, mirrors=mirrors)
    traced, ideal = exact(scene), exact(scene.layout)
    assert traced.image.tolist() == ideal.image.tolist()
    assert traced.placement.tolist() == ideal.placement.tolist()
    assert np.abs(traced.pixel - ideal.pixel).max() < 1e-9
    assert np.isnan(traced.stamp).all()


@pytest.mark.parametrize("name", sorted(vars(ROUGH).keys() - {"index", "roll"}))
def test_each_defect_moves_the_pixels_of_the_same_layout(name):
    ideal, scene = (household_scene(generator(), 5, defects=d) for d in (NONE, ROUGH.only(name)))
    views = np.arange(5)
    moved = scene.pixels(BOARD.corners, views)[0] - ideal.pixels(BOARD.corners, views)[0]
    assert 1e-7 < np.abs(moved).max() < 40


def test_roll_shows_only_in_a_mirror_that_is_not_round():
    def moved(*names):
        upright, rolled = (
            household_scene(generator(), 5, defects=ROUGH.only(*names, *more)).pixels(
                BOARD.corners, np.arange(5)
            )[0]
            for more in ([], ["roll"])
        )
        return np.abs(rolled - upright).max()

    assert moved("glass", "curvature") < 1e-7 < moved("astigmatism")


def test_light_takes_the_quickest_path(rng):
    """Fermat's principle, which needs the shape of the faces but no normal and no Snell's law."""
    scene = household_scene(rng, 1, defects=ROUGH)
    (glass,), (pose,) = scene.glasses, scene.mirrors(np.array(0), np.array(0.0))
    corner = BOARD.corners[rng.integers(54)]
    eye = pose.inverse().xyz
    goal = (pose.inverse() @ scene.camera_T_target).apply(scene.printed.apply(corner))

    def path(places):
        places = places.reshape(3, 2)
        depths = glass.sag(places)[0] - glass.thickness * np.array([1, 0, 1])
        return np.vstack([eye, np.column_stack([places, depths]), goal])

    def optical_length(places):
        legs = np.linalg.norm(np.diff(path(places), axis=0), axis=1)
        return legs @ [1, glass.index, glass.index, 1]

    best = minimize(optical_length, np.zeros(6), jac="3-point", options={"gtol": 1e-10})
    expected = scene.true_camera.project(pose.apply(path(best.x)[1]))
    assert scene.pixels(corner[None], np.array([0]))[0][0, 0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("glass", "ghost", "depth"),
    [
        (Glass(0.004, 1.5), False, 0.3 - 2 * 0.004 * (1 - 1 / 1.5)),  # apparent depth
        (Glass(0.004, 1.5), True, 0.3 - 2 * 0.004),
        (Glass(curvature=0.5 * np.eye(2)), False, 1 / (1 / 0.3 + 2 * 0.5)),  # a convex mirror
    ],
)
def test_the_image_of_a_point_lies_where_the_textbook_says(glass, ghost, depth):
    start, ray = np.array([0, 0, -0.3]), unit(np.array([1e-4, 0, 1]))
    point, back = glass.bounce(start, ray, ghost=ghost)
    assert point[2] - point[0] * back[2] / back[0] == pytest.approx(depth, abs=1e-7)


def test_each_row_is_exposed_at_its_own_time(rng):
    scene = waved_scene(rng, 2)
    rolling = exact(scene)
    assert np.unique(rolling.stamp) == pytest.approx(np.arange(20) / 10)
    shuttered = replace(scene, readout=0.0)
    for row in rng.choice(len(rolling), 5):
        delay = scene.readout * (rolling.pixel[row, 1] / 959 - 0.5)
        corner = BOARD.corners[[int(rolling.feature[row])]]
        at_that_time = shuttered.pixels(corner, np.array([0]), rolling.stamp[row] + delay)[0]
        assert at_that_time[0, 0] == pytest.approx(rolling.pixel[row], abs=1e-6)


def test_a_wave_keeps_the_target_in_sight_through_its_whole_range(rng):
    scene = waved_scene(rng)
    assert len(exact(scene)) > 0.95 * 200 * 54
    assert np.degrees(np.ptp(scene.layout.planes[:, 0, :2], axis=0)) == pytest.approx(30, abs=3)


def test_nothing_is_seen_past_the_edge_of_the_glass(rng):
    scene = household_scene(rng, 1, defects=NONE, tilt=0.0)
    (pose,) = scene.mirrors(np.array([0]), np.zeros(1))
    slid = Pose(pose.rotation, pose.apply(np.array([0.2, 0, 0])))
    half = replace(scene, hand=Held(slid[None]))
    assert 0 < len(exact(half)) < len(exact(scene))
    u, v = np.rint(exact(scene).pixel).astype(int).T
    far_side = np.arange(54) % 9 == (0 if u[0] < u[8] else 8)
    hidden = far_side & ~np.isin(np.arange(54).astype(str), exact(half).feature)
    whole, cut = (HouseholdRenderer(s).render(0)[v + 4, u + 4][hidden] for s in (scene, half))
    assert np.ptp(cut) < 0.7 * np.ptp(whole)


@pytest.mark.parametrize("kind", ["still", "two mirrors", "waved"])
def test_rendered_corners_are_where_the_tracer_puts_them(rng, kind):
    scene = (
        waved_scene(rng, 1, defects=ROUGH)
        if kind == "waved"
        else household_scene(rng, 1, defects=ROUGH, mirrors=1 if kind == "still" else 2)
    )
    errors = tracking_errors(scene, 0, ghost=0)
    assert np.abs(errors.mean(axis=0)).max() < 0.02
    assert np.sqrt(np.square(errors).mean()) < 0.04


def test_the_ghost_is_what_the_front_face_alone_would_show(rng):
    scene = household_scene(rng, 1, defects=Defects().only("glass"))
    planes = scene.layout.planes - [0, 0, 0, scene.glasses[0].thickness]
    corners, pixels = tracked(scene, HouseholdRenderer(scene, ghost=1.0).render(0))
    expected = scene.layout.with_planes(planes).arrangement.images()[0].apply(BOARD.corners)
    assert np.abs((pixels - scene.camera.project(expected[corners])).mean(axis=0)).max() < 0.02


def test_a_long_exposure_smears_a_moving_target(rng):
    scene = waved_scene(rng, 3)
    pixels = scene.pixels(BOARD.corners[:1], np.arange(30))[0][:, 0]
    fastest = int(np.linalg.norm(np.gradient(pixels, axis=0), axis=1).argmax())
    sharp, smeared = (
        np.square(np.gradient(HouseholdRenderer(scene, exposure=seconds).render(fastest))).sum()
        for seconds in (0.0, 0.03)
    )
    assert smeared < 0.8 * sharp


def test_streams_rest_by_the_frame_and_wave_by_the_clock():
    def corner(stream, frame, seconds):
        return tracked(stream.layout, stream.picture(frame, seconds))[1].mean(axis=0)

    stepped = household_stream(generator(), 4, BOARD, 0.7)
    assert corner(stepped, 2, 0.0) == pytest.approx(corner(stepped, 7, 99.0), abs=10)
    waved, scene = (
        waved_stream(generator(), 4, BOARD, 0.7),
        waved_scene(generator(), defects=IN_HAND),
    )
    corners, pixels = tracked(scene, waved.picture(0, 12.3))
    expected = scene.pixels(BOARD.corners[corners], np.array([123]))[0][0]
    assert np.abs((pixels - expected).mean(axis=0)).max() < 0.15


@pytest.mark.parametrize(
    ("flag", "names"), [("--household", ["view_000", "view_001"]), ("--waved", ["0.000", "0.100"])]
)
def test_simulate_writes_the_given_camera_and_the_true_one(run, tmp_path, flag, names):
    assert run("simulate", "mirror", flag, "--views", 2, "--out", tmp_path)[0] == 0
    given, true = (read_camera(tmp_path / name) for name in ("camera.yaml", "camera_true.yaml"))
    assert given.fx == 800
    assert 0 < abs(true.fx / given.fx - 1) < 0.02
    assert sorted(path.stem for path in (tmp_path / "images").iterdir()) == names
    rows = read_observations(tmp_path / "observations.csv")
    assert np.unique(rows.image).tolist() == names
    assert np.isfinite(rows.stamp).all() == (flag == "--waved")


@pytest.mark.parametrize(
    "flags", ["--household --body", "--waved --mirrors 2", "--waved --motion wall"]
)
def test_simulate_refuses_what_it_cannot_show(run, tmp_path, flags):
    status, _, complaint = run("simulate", "mirror", *flags.split(), "--out", tmp_path)
    assert status == 2
    assert flags.split()[1] in complaint


@pytest.mark.skipif(not find_spec("rclpy"), reason="needs ROS 2")
@pytest.mark.parametrize("mode", ["household", "waved"])
def test_the_node_gives_the_users_camera_and_pictures_of_the_target(ros, mode):
    from sensor_msgs.msg import CameraInfo, Image

    images, infos = ros.collect(Image, "/image", 5), ros.collect(CameraInfo, "/camera_info", 5)
    node = ros.start("simulator", seed=seed(), **{mode: True})
    ros.wait(lambda: infos and len(images) >= 8)
    node.interrupt()
    assert list(infos[0].k) == WEBCAM.matrix.ravel().tolist()
    tracker = TargetTracker(WEBCAM, Target(BOARD), 1)
    pictures = (np.asarray(image.data, np.uint8).reshape(960, 1280) for image in images)
    assert any(len(tracker.detect(picture)) > 30 for picture in pictures)
