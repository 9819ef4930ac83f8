import numpy as np
import pytest
from support.data import real
from support.seeds import seed

from mirror_calibration.formats.images import read_photo
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.rotations import exp
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.motion.simulation.images import MotionRenderer
from mirror_calibration.motion.simulation.scene import CAMERA, motion_scene
from mirror_calibration.motion.view_estimate import steadiest_axis
from mirror_calibration.motion.views import scene_views
from mirror_calibration.simulation.rendering import speckled_texture, with_noise
from mirror_calibration.tracking.corner import CornerTracker


def edges_shown(scene, view, detection, corner=(0, 0, 0)):
    """Which of the scene's axes each of a, b and c runs along, from `corner`, within 0.5 px."""
    pose = scene.cameras[view].inverse() @ scene.world_T_target
    normals = np.cross(pose.apply(np.array(corner)), pose.rotation.T)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    distances = scene.camera.focal * np.abs(scene.camera.rays(detection.pixels) @ normals.T)
    usual = np.array([distances[np.array(detection.features) == n].mean(axis=0) for n in "abc"])
    assert usual.min(axis=1).max() < 0.5
    return usual.argmin(axis=1).tolist()


@pytest.mark.parametrize("kind", ["box", "room"])
def test_edges_keep_their_names_across_large_steps_and_a_loss(rng, kind):
    scene = motion_scene(rng, 6, sight=kind)
    renderer, tracker, names = MotionRenderer(scene, seed()), CornerTracker(scene.camera), []
    for view in range(6):
        found = tracker.track(with_noise(renderer.render(view), rng))
        if found:  # a face seen edge on loses the corner
            names.append(edges_shown(scene, view, found))
        if view == 2:
            assert not tracker.track(np.zeros((480, 640), np.uint8))
    assert sorted(names[0]) == [0, 1, 2]
    assert len(names) >= 5
    assert names == [names[0]] * len(names)


def test_a_hint_chooses_among_corners(rng):
    scene = motion_scene(rng, 2)
    image, other = (
        with_noise(MotionRenderer(scene, seed()).render(0), rng),
        (scene.edge_length, 0, 0),
    )
    pose = scene.cameras[0].inverse() @ scene.world_T_target
    hint = scene.camera.project(pose.apply(np.array(other))) + 8
    found = CornerTracker(scene.camera, hint).track(image)
    assert sorted(edges_shown(scene, 0, found, other)) == [0, 1, 2]
    assert not CornerTracker(scene.camera, np.array([30.0, 30])).track(image)


def test_noise_and_tiles_are_no_corner(rng):
    tiles = 100 + 80 * (np.indices((480, 640)) // 60).sum(axis=0) % 160
    for grey in (
        tiles,
        np.full((480, 640), 100),
        np.tile(speckled_texture(rng), (2, 3))[:480, :640],
    ):
        assert not CornerTracker(CAMERA).track(with_noise(grey.astype(np.float32), rng))


def test_the_real_cube_turns_about_the_desks_normal():
    folder = real("motion/cube")
    camera = Camera(640, 480, 547.7367575, 542.0744058, 338.7036994, 234.5083345)
    tracker = CornerTracker(camera)
    found = [tracker.track(read_photo(path)) for path in sorted((folder / "cube").iterdir())]
    assert all(found[:14])  # later, a face is edge on and then hidden
    views = [Observations.of_image(str(i), f.features, f.pixels) for i, f in enumerate(found) if f]
    corner = scene_views(
        camera, Target(Corner()), Observations.concatenate(views), np.zeros(len(views))
    )
    normal = exp(np.loadtxt(folder / "cube.0.pos")[3:])[:, 2]
    # Without odometry nothing settles the reading: a box's edges run away from the camera.
    first = corner.hypotheses[0][0, 0]
    box = corner.hypotheses[int((first.xyz @ first.rotation).sum() < 0)]
    axis = steadiest_axis(box.rotation, np.array([0, -1.0, 0]))[0]
    assert np.degrees(np.arccos(abs(axis @ normal))) < 4  # 2 degrees of noise over a turn of 38
