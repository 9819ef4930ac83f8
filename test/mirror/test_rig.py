"""Several cameras and targets in one fit."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS, assert_close, assert_jacobians, random_poses
from support.scoring import rms_errors
from support.seeds import generators

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Poses
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror import calibrate_mirror
from mirror_calibration.mirror.rig import Recording, Rig, RigOptions, calibrate_rig
from mirror_calibration.mirror.rig.graph import spanning_tree
from mirror_calibration.mirror.rig.links import fit_recording
from mirror_calibration.mirror.rig.problem import RigProblem, ruler_term
from mirror_calibration.mirror.simulation.glass import Glass
from mirror_calibration.mirror.simulation.household import Defects, household_scene, waved_scene
from mirror_calibration.mirror.simulation.rig import (
    LARGE_BOARD,
    fanned_rig,
    front_and_rear,
    observe_directly,
)
from mirror_calibration.mirror.simulation.scene import BOARD
from mirror_calibration.model.target import Target

NOISE, VIEWS = 0.1, 12
RULER = np.repeat([0.002, 0.005], 3)


def assert_honest(transform, truth):
    assert (np.abs(transform.pose.minus(truth)) < MAX_SIGMAS * transform.sigma).all()


def assert_all_honest(result, scene):
    assert result.transforms
    for transform in result.transforms:
        assert_honest(transform, scene.scenes[transform.child].base_T_camera)


def with_target(rig, **changes):
    return replace(rig, targets={"board": replace(rig.targets["board"], **changes)})


def second_board(scene, rng, seen_by):
    """Another print of another size, half a metre before a camera, and direct recordings of it."""
    ahead = Pose.from_rpy([-0.14, -0.08, 0.5], [0.3, 0.3, 0])
    target = Target(LARGE_BOARD, scene.scenes[seen_by[0]].base_T_camera @ ahead)
    printed = household_scene(rng, 1, pattern=LARGE_BOARD).printed
    recordings = []
    for name in seen_by:
        own = scene.scenes[name]
        own = replace(own, layout=replace(own.layout, target=target), printed=printed)
        recordings.append(Recording(name, "second", observe_directly(own, rng, NOISE, 3), 0))
    return target, recordings


def test_the_joint_terms_have_the_right_jacobians(rng):
    """Of a video, of two mirrors and of a direct view, all of one camera."""
    waved = waved_scene(rng, 6, 5, defects=Defects(tremor=2e-3))
    nested, rear = household_scene(rng, 4, mirrors=2), front_and_rear(rng, 1).scenes["rear"]
    recordings = [
        Recording("a", "t", nested.observe(rng, NOISE), 2),
        Recording("a", "t", waved.observe(rng, NOISE)),
        Recording("a", "u", observe_directly(rear, rng, NOISE, 1), 0),
    ]
    rig = Rig({"a": waved.camera}, {"t": waved.target, "u": rear.target}, recordings)
    links = [fit_recording(rig, number, RigOptions(), {}) for number in range(3)]
    problem = RigProblem.of(links)
    state = problem.initial_state(spanning_tree(rig, links))
    state = {name: block.plus(rng.normal(0, 1e-3, block.shape)) for name, block in state.items()}
    for share in problem.shares:
        assert_jacobians(share.term(state), state)


def test_the_rulers_jacobian(rng):
    pose, root = random_poses(rng, 1), np.eye(6) + rng.normal(0, 0.1, (6, 6))
    term = ruler_term("pose", pose[0].perturbed(rng.normal(0, 0.05, 6)), root @ root.T)
    assert_jacobians(term, {"pose": Poses(pose)})


@pytest.mark.parametrize("ideal", [False, True])
def test_one_recording_gives_the_mirror_methods_answer(rng, ideal):
    scene = household_scene(rng, VIEWS, defects=Defects().only() if ideal else Defects())
    target, seen = replace(scene.target, pose_sigma=RULER), scene.observe(rng, NOISE)
    options = RigOptions(ideal=ideal)
    (alone,) = calibrate_mirror(scene.camera, target, seen, options).result.transforms
    rig = Rig({"a": scene.camera}, {"t": target}, [Recording("a", "t", seen)])
    (joint,) = calibrate_rig(rig, options).result.transforms
    assert (np.abs(joint.pose.minus(alone.pose)) < 0.1 * alone.sigma).all()
    np.testing.assert_allclose(joint.sigma, alone.sigma, rtol=0.05)


def test_the_ruler_cancels_between_cameras_and_the_prints_scale_does_not(rng):
    scene = fanned_rig(rng, VIEWS)
    rig = scene.observe(rng, NOISE)
    exact, rough = (calibrate_rig(with_target(rig, pose_sigma=k * RULER)) for k in (0, 10))
    unposed = calibrate_rig(with_target(rig, pose=None))
    assert exact.result.verdict == unposed.result.verdict == "good"
    assert_all_honest(exact.result, scene)
    assert (rough.result.transforms[0].sigma >= 10 * RULER).all()
    (between,) = unposed.result.transforms
    assert (between.parent, between.child) == ("left", "right")
    assert_honest(between, scene.between("left", "right"))
    for found in (exact, rough):
        assert_close(found.pairs[0].pose, between.pose, 0.05, 0.005)
        np.testing.assert_allclose(found.pairs[0].sigma, between.sigma, rtol=0.02)

    (loose,) = calibrate_rig(rig, RigOptions(print_sigma=0.05)).pairs
    along = loose.pose.xyz / np.linalg.norm(loose.pose.xyz)
    of_scale = 0.05 / 2**0.5 * np.linalg.norm(loose.pose.xyz)
    assert np.sqrt(along @ loose.covariance[:3, :3] @ along) == pytest.approx(of_scale, rel=0.1)


def test_stereo_frames_move_the_poses_and_the_pairs(rng):
    rig = fanned_rig(rng, VIEWS).observe(rng, NOISE)
    turn = tuple(Pose.from_rpy([0, 0, 0], [0.02, -0.03, 0.05]).rotation.ravel())
    cameras = {name: replace(lens, rectification=turn) for name, lens in rig.cameras.items()}
    plain, stereo = calibrate_rig(rig), calibrate_rig(replace(rig, cameras=cameras))
    moved = cameras["left"].lens_T_frame
    assert_close(
        stereo.result.transforms[0].pose, plain.result.transforms[0].pose @ moved, 1e-3, 1e-4
    )
    assert_close(stereo.pairs[0].pose, moved.inverse() @ plain.pairs[0].pose @ moved, 1e-3, 1e-4)


def test_more_direct_images_leave_the_sigma_of_the_intrinsics(rng):
    scene = front_and_rear(rng, 1)
    sigmas = []
    for images in (5, 100):
        rig = scene.observe(rng, NOISE, images)
        rig = Rig({"rear": rig.cameras["rear"]}, rig.targets, rig.recordings[1:])
        result = calibrate_rig(rig).result
        assert_all_honest(result, scene)
        sigmas.append(result.transforms[0].sigma)
    assert (sigmas[1] > 0.7 * sigmas[0]).all()
    assert sigmas[1][0] > 0.9 * RigOptions.focal_sigma * 0.3  # the board is 0.3 m away


def test_a_small_flat_target_has_two_poses_until_other_recordings_decide(rng):
    scene = fanned_rig(rng, VIEWS)
    rig, left = scene.observe(rng, NOISE), scene.scenes["left"]
    far = Target(BOARD, left.base_T_camera @ Pose.from_rpy([0, 0, 12], [0.5, 0, 0]))
    seen = observe_directly(replace(left, layout=replace(left.layout, target=far)), rng, NOISE, 3)
    targets, direct = {**rig.targets, "far": far}, Recording("left", "far", seen, 0)
    result = calibrate_rig(Rig({"left": left.camera}, {"far": far}, [direct])).result
    assert result.verdict == "weak"
    assert "ambiguous_pose" in result.codes
    assert_all_honest(result, scene)
    assert result.transforms[0].sigma[3:].max() > 0.3

    result = calibrate_rig(Rig(rig.cameras, targets, [direct, *rig.recordings])).result
    assert_all_honest(result, scene)
    assert max(transform.sigma[3:].max() for transform in result.transforms) < 0.01


def test_mirror_views_given_as_direct_cost_only_their_camera(rng):
    scene = fanned_rig(rng, VIEWS)
    rig = scene.observe(rng, NOISE)
    left, right = rig.recordings
    one = right.observations[right.observations.image == "view_000"]
    for rows, code in (right.observations, "moved"), (one, "wrong_reflections"):
        wrong = replace(right, mirrors=0, observations=rows)
        result = calibrate_rig(replace(rig, recordings=[left, wrong])).result
        assert (result.verdict, result.codes) == ("weak", [code, "not_connected"])
        assert [(t.child, t.verdict) for t in result.transforms] == [("left", "good")]
        assert "right" in result.reasons[1]


def test_a_camera_that_sees_two_targets_links_them(rng):
    scene = fanned_rig(rng, VIEWS, cameras=5)
    rig = scene.observe(rng, NOISE)
    second, direct = second_board(scene, rng, ["camera_1", "camera_2"])
    targets = {**rig.targets, "second": replace(second, pose=None)}
    linked = Rig(rig.cameras, targets, [rig.recordings[0], *direct])
    found = calibrate_rig(linked)
    assert [t.child for t in found.result.transforms] == ["camera_1", "camera_2"]
    assert_all_honest(found.result, scene)
    assert_close(found.targets["second"], second.pose, 15, 1)
    assert all(f"connects camera_{n} " in " ".join(found.result.reasons) for n in (3, 4, 5))

    apart = calibrate_rig(replace(linked, recordings=[rig.recordings[0], direct[1]])).result
    assert [t.child for t in apart.transforms] == ["camera_1"]

    unposed = replace(linked, recordings=direct)
    (transform,) = calibrate_rig(unposed).result.transforms
    assert_honest(transform, scene.between(transform.parent, transform.child))
    nothing = calibrate_rig(replace(linked, recordings=direct[:1])).result
    assert (nothing.verdict, nothing.codes) == ("failed", ["not_connected"])


def test_two_measured_poses_are_averaged_unless_they_contradict_the_views(rng):
    scene = fanned_rig(rng, VIEWS)
    rig = with_target(scene.observe(rng, NOISE), pose_sigma=3 * RULER)
    second, direct = second_board(scene, rng, ["left"])

    def solved(error, recordings=(*rig.recordings, *direct)):
        measured = replace(second, pose=second.pose.perturbed(np.array(error)), pose_sigma=RULER)
        return calibrate_rig(Rig(rig.cameras, {**rig.targets, "second": measured}, recordings))

    both, wrong = solved([0.0] * 6), solved([0, 0, 0, 0, 0, np.pi / 2])
    assert_all_honest(both.result, scene)
    assert (both.result.transforms[0].sigma[3:] < 1.5 * RULER[3:]).all()
    assert "inconsistent_poses" in wrong.result.codes
    assert {t.verdict for t in wrong.result.transforms} == {"weak"}
    assert_honest(wrong.pairs[0], scene.between("left", "right"))
    # Where only the two rulers connect the cameras, they do not cancel.
    (pair,) = solved([0.0] * 6, [rig.recordings[1], *direct]).pairs
    assert (pair.sigma[3:] > 3 * RULER[3:]).all()


def test_a_camera_that_moved_between_two_recordings_is_found(rng):
    scene = fanned_rig(rng, 20)
    rig, left = scene.observe(rng, NOISE), scene.scenes["left"]
    again = Recording("left", "board", left.observe(rng, NOISE))
    assert calibrate_rig(replace(rig, recordings=[*rig.recordings, again])).result.verdict == "good"
    knocked = left.base_T_camera.perturbed(np.array([0, 0, 0, 0, 0.02, 0]))
    left = replace(left, layout=replace(left.layout, base_T_camera=knocked))
    again = Recording("left", "board", left.observe(rng, NOISE))
    result = calibrate_rig(replace(rig, recordings=[*rig.recordings, again])).result
    assert "recordings_disagree" in result.codes


def test_recordings_share_a_mirror_unless_they_name_another(rng):
    scene = fanned_rig(rng, 20, defects=Defects().only())
    curved = [Glass(0.003, curvature=sign * 0.025 * np.eye(2)) for sign in (1, -1)]
    scenes = {
        n: replace(s, glasses=[g]) for (n, s), g in zip(scene.scenes.items(), curved, strict=True)
    }
    rig = replace(scene, scenes=scenes).observe(rng, NOISE / 2)
    assert "recordings_disagree" in calibrate_rig(rig).result.codes
    named = [replace(recording, glass=recording.camera) for recording in rig.recordings]
    result = calibrate_rig(replace(rig, recordings=named)).result
    assert result.verdict == "good"
    assert_all_honest(result, scene)


def test_wrong_intrinsics_doubt_their_own_camera(rng):
    scene = fanned_rig(rng, 20)
    rig = scene.observe(rng, NOISE)
    wrong = replace(rig.cameras["right"], fx=880.0, fy=880.0)
    found = calibrate_rig(replace(rig, cameras={**rig.cameras, "right": wrong}))
    assert found.result.codes == ["wrong_intrinsics"]
    assert [t.verdict for t in found.result.transforms] == ["good", "weak"]
    assert found.cameras["right"].focal == pytest.approx(800, rel=0.02)
    assert_all_honest(found.result, scene)


def test_a_video_and_two_mirrors_join_the_fit(rng):
    waved = waved_scene(rng, 8, defects=Defects(tremor=5e-4))
    nested = household_scene(rng, 4, mirrors=2)
    nested = replace(nested, glasses=[nested.glasses[0], *waved.glasses])
    scenes = {"waved": waved, "nested": nested}
    recordings = [Recording(n, n, s.observe(rng, NOISE), len(s.glasses)) for n, s in scenes.items()]
    rig = Rig(
        {n: s.camera for n, s in scenes.items()},
        {n: s.target for n, s in scenes.items()},
        recordings,
    )
    result = calibrate_rig(rig).result
    assert "recordings_disagree" not in result.codes
    assert {"glass 1", "glass 2", "readout waved"} <= set(result.details["equipment"])
    for transform, scene in zip(result.transforms, scenes.values(), strict=True):
        assert_honest(transform, scene.base_T_camera)


def test_one_file_given_for_two_cameras_is_doubted(rng):
    rig = fanned_rig(rng, VIEWS).observe(rng, NOISE)
    twice = [rig.recordings[0], replace(rig.recordings[0], camera="right")]
    result = calibrate_rig(replace(rig, recordings=twice)).result
    assert result.codes == ["repeated_views"]
    assert [t.verdict for t in result.transforms] == ["weak", "weak"]


def test_names_that_contradict_one_another_are_refused(rng):
    rig = fanned_rig(rng, 3).observe(rng, NOISE)
    with pytest.raises(InputError, match="recording 1: unknown 'lefy'; did you mean 'left'"):
        replace(rig, recordings=[replace(rig.recordings[0], camera="lefy")])
    with pytest.raises(InputError, match="two cameras have the frame 'left'"):
        replace(rig, frames={"right": "left"})


@pytest.mark.thorough
@pytest.mark.parametrize(("make", "limits"), [(fanned_rig, (3, 0.2)), (front_and_rear, (6, 0.2))])
def test_the_pose_between_two_cameras_and_its_sigma(make, limits):
    errors, sigmas = [], []
    for rng in generators(15):
        scene = make(rng)
        (pair,) = calibrate_rig(scene.observe(rng, NOISE)).pairs
        errors.append(pair.pose.minus(scene.between(*scene.scenes)))
        sigmas.append(pair.sigma)
    shift, turn = rms_errors(errors)
    assert shift * 1e3 < limits[0]
    assert np.degrees(turn) < limits[1]
    ratios = np.abs(errors) / sigmas
    assert (ratios < 3).mean() >= 0.95
    assert 0.4 < np.sqrt(np.square(ratios).mean()) < 1.3
