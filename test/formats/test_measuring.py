"""A target's pose as marks, with a tilt, or against another link."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.checks import assert_close, random_poses
from support.robot import urdf_text

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.marks import with_marks
from mirror_calibration.estimation.plausibility import mounted_target_findings, target_notes
from mirror_calibration.formats.documents import Section, parse_document
from mirror_calibration.formats.target import parse_target, target_text
from mirror_calibration.formats.urdf import parse_urdf
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.marks import measured_by_marks
from mirror_calibration.model.marks import Marks
from mirror_calibration.model.target import Charuco, Target, datum_marks
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.target_frame import place_target

BOARD = Charuco(8, 6, 0.025, 0.018, "DICT_5X5_100")
POSE = Section({"xyz": [0.2, -0.1, 0.35], "facing": "+x", "up": "+z"}).pose()
CORNERS = {
    "A": [0.2, -0.125, 0.375],
    "B": [0.2, 0.1, 0.375],
    "C": [0.2, 0.1, 0.2],
    "D": [0.2, -0.125, 0.2],
}
PLATE = Pose.from_rpy([0.05, 0.02, 0.18], [0.1, -0.2, 1.0])


def read(text):
    return parse_target(Section(parse_document(text)))


def board(pose, **more):
    return read(target_text(Target(BOARD)) + yaml.safe_dump({"pose": pose, **more}))


def marked(places=CORNERS, scale=1, **more):
    marks = {name: np.multiply(place, scale).tolist() for name, place in places.items()}
    return {"marks": marks, "facing": "+x", **more}


def moved(name, shift, places=CORNERS):
    return {**places, name: np.add(places[name], shift)}


def codes(target):
    return [finding.code for finding in mounted_target_findings(target)]


def assert_copy_is_the_same(target):
    copy = read(target_text(target))
    assert np.abs(copy.parent_T_target.minus(target.parent_T_target)).max() < 1e-12
    np.testing.assert_allclose(copy.pose_covariance, target.pose_covariance, atol=1e-15)
    assert mounted_target_findings(copy) == mounted_target_findings(target)
    assert (target_notes(copy), copy.missing) == (target_notes(target), target.missing)


def test_a_full_covariance_survives_in_the_file(rng):
    root = rng.normal(0, 1e-3, (6, 6)) * [[1], [1], [0], [1], [1], [1]]
    target = board({"xyz": None}).with_pose(random_poses(rng), root @ root.T)
    np.testing.assert_allclose(target.pose_covariance, root @ root.T, atol=1e-18)
    assert not target.missing
    assert_copy_is_the_same(target)
    with pytest.raises(InputError, match="pose_correlation: must be"):
        board({"xyz": [0, 0, 0]}, pose_correlation=(2 - np.eye(6)).tolist())


@pytest.mark.parametrize("names", ["ABCD", "ABD", ["0", "7", "C"]])
def test_any_three_marks_give_the_pose(names):
    places = {**CORNERS, "0": [0.2, -0.1, 0.35], "7": [0.2, 0.075, 0.35]}
    target = board(marked({name: places[name] for name in names}))
    assert_close(target.pose, POSE, 1e-6, 1e-6)
    assert not codes(target)
    assert_copy_is_the_same(target)


def test_the_sigma_has_a_floor_and_grows_with_the_misfit_and_what_is_stated():
    exact = board(marked()).pose_sigma
    assert exact[:3].min() > 0.002
    assert exact[4] == pytest.approx(0.001 / 0.175)  # pitch: two marks above, two below
    assert board(marked(mark_sigma=0.002)).pose_sigma[3:] == pytest.approx(2 * exact[3:])
    assert (board(marked(moved("A", [0.007, 0, 0]))).pose_sigma[3:] > 1.3 * exact[3:]).all()
    stated = board(marked(), pose_sigma={"xyz": [0.004, 0, 0], "rpy": 0.01})
    assert (stated.pose_sigma > [0.004, 0.0005, 0.0005, 0.01, 0.01, 0.01]).all()
    assert stated.pose_sigma[1] < 0.001
    assert_copy_is_the_same(stated)
    assert codes(board(marked(), pose_sigma={"rpy": 0.3})) == ["degrees"]


def test_the_covariance_is_that_of_a_numerical_fit(rng):
    pose, target = random_poses(rng), Target(BOARD)
    places = pose.apply(np.array(list(datum_marks(BOARD).values())))

    def fit(change):
        marks = Marks(dict(zip("ABCD", places + change, strict=True)), shared={"xyz": np.zeros(3)})
        return with_marks(target, marks)

    shifts = np.array([fit(1e-6 * c.reshape(4, 3)).pose.minus(pose) * 1e3 for c in np.eye(12)])
    np.testing.assert_allclose(fit(0).pose_covariance, shifts.T @ shifts, atol=1e-9)


def test_the_predicted_sigma_matches_the_scatter(rng):
    truth = Target(BOARD, random_poses(rng))
    fits = [measured_by_marks(truth, rng) for _ in range(400)]
    errors = np.array([fit.pose.minus(truth.pose) for fit in fits])
    covariance = np.mean([fit.pose_covariance for fit in fits], axis=0)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    ratios = np.sqrt(np.mean(whitened**2, axis=1))
    assert 0.75 < ratios.min() <= ratios.max() < 1.15  # the floor errs on the safe side
    assert np.mean([bool(fit.marks.findings) for fit in fits]) < 0.025


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (marked(CORNERS | {"A": CORNERS["B"], "B": CORNERS["A"]}), ": A and B seem to be swapped"),
        (marked(CORNERS | {"A": CORNERS["C"], "C": CORNERS["A"]}, up="+z"), ": A and C seem"),
        (marked({"A": CORNERS["A"], "B": CORNERS["D"], "D": CORNERS["B"]}), "B and D seem"),
        (marked(scale=1000), "as if in millimetres"),
        (marked(scale=100), "as if in centimetres"),
        (marked(scale=39.37), "as if in inches"),
        (marked(scale=[1, -1, 1]), "printed side to -x.*mirror image"),
        (marked(scale=[1, 1, -1]), "mirror image"),
        (marked(scale=[1, -1, -1], up="+z"), "top to -z"),
        (marked(scale=0), "all at one place"),
        (marked(scale=1e200), "too large"),
        (marked({"0": [0, 0, 0], "1": [0, 0.025, 0], "7": [0, 0.175, 0]}), "one line"),
        (marked({"A": [0, 0, 0], "B": [0, 1, 0]}), "3 or more"),
        (marked(CORNERS | {"a": [0, 0, 0]}), "no mark 'a'; did you mean 'A'"),
        (marked(xyz=[0, 0, 0]), "keep only one"),
        (marked(mark_sigma=0), "must be positive"),
        ({"marks": None}, "'pose.marks' is missing"),
        ({"facing": "+x", "up": "+z", "tilt_deg": 80}, "10 where a level shows 80"),
        ({"facing": "+x", "up": "+z", "tilt_deg": None}, "tilt_deg' is missing"),
        ({"rpy": [0, 0, 0], "tilt_deg": 5}, "facing' is missing"),
        ({"frame": None, "rpy": [0, 0, 0]}, "frame' is missing"),
        ({"frame": "a", "frame_pose": {"parent": "b", "rpy": [0, 0, 0]}}, "xyz' is missing"),
    ],
)
def test_a_slip_is_refused_by_name(pose, cause):
    with pytest.raises(InputError, match=cause):
        board(pose)


def test_marks_out_of_one_plane_show_a_wrong_sign_by_themselves():
    points = {"a": [0, 0, 0], "b": [0.2, 0, 0], "c": [0, 0.15, 0], "d": [0, 0, 0.1]}
    target = {"type": "features", "points": points, "pose": {"marks": dict(points)}}
    assert not codes(read(yaml.safe_dump(target)))
    target["pose"]["marks"]["c"] = [0, -0.15, 0]
    with pytest.raises(InputError, match="mirror image"):
        read(yaml.safe_dump(target))


@pytest.mark.parametrize(
    ("pose", "code", "words"),
    [
        (marked(scale=0.96), "rescaled_print", "by 0.960"),
        (marked(moved("C", [0, 0.02, 0])), "marks_disagree", "mark C is 20 mm"),
        (marked(moved("A", [0, 0.25, 0])), "marks_disagree", "mark A is 250 mm"),
        (marked(moved("B", [0.02, 0, 0])), "marks_disagree", "A or B or C or D"),
        (
            marked(moved("B", [0, 0.02, 0], {name: CORNERS[name] for name in "ABD"})),
            "marks_disagree",
            "A to B is 245 mm as measured, and 225",
        ),
        (marked(facing=None), "incomplete_pose", "add `facing: +x`"),
    ],
)
def test_a_doubt_is_named_and_stays_in_the_copy(pose, code, words):
    target = board(pose)
    (finding,) = mounted_target_findings(target)
    assert (finding.code, words in finding) == (code, True), finding
    if "left out" in finding:
        assert_close(target.pose, POSE, 1e-6, 1e-6)
    assert_copy_is_the_same(target)


def test_a_replaced_pose_is_not_stored_as_the_old_marks(rng):
    assert_copy_is_the_same(replace(board(marked()), pose=random_poses(rng)))


def test_a_tilt_leans_the_top_back_and_a_roll_lowers_the_right_side():
    square = {"xyz": [0, 0, 0], "facing": "+x", "up": "+z"}
    right, down, into = board(square | {"tilt_deg": 30, "roll_deg": 10}).pose.rotation.T
    assert -into == pytest.approx([np.sqrt(0.75), 0, 0.5])
    assert np.degrees(np.arctan2(-right[2], -down[2])) == pytest.approx(10)


@pytest.mark.parametrize(
    "pose", [marked(), {"xyz": [0.2, -0.1, 0.35], "facing": "+x", "up": "+z"}], ids=["marks", "xyz"]
)
def test_a_pose_against_a_link_goes_to_the_base_with_its_covariance(pose):
    sigma = {"xyz": [0.001, 0.002, 0.003], "rpy": [0.01, 0, 0]}
    local, target = (board(pose | more, pose_sigma=sigma) for more in ({}, {"frame": "plate"}))
    with pytest.raises(InputError, match="given in 'plate'"):
        _ = read(target_text(target)).parent_T_target
    robot = Robot(urdf=parse_urdf(urdf_text([("base_link", "plate", PLATE)]).encode()))
    placed, turn = place_target(target, robot, "base_link"), np.kron(np.eye(2), PLATE.rotation)
    assert_close(placed.parent_T_target, PLATE @ POSE, 1e-6, 1e-6)
    np.testing.assert_allclose(
        placed.pose_covariance, turn @ local.pose_covariance @ turn.T, atol=1e-15
    )
    assert_copy_is_the_same(placed)
    copy = read(target_text(placed))
    assert_close(place_target(copy, Robot(), "base_link").pose, PLATE @ POSE, 1e-6, 1e-6)
    assert_close(place_target(copy, Robot(), "plate").pose, POSE, 1e-6, 1e-6)
    with pytest.raises(InputError, match="where that is in base_footprint"):
        place_target(copy, Robot(), "base_footprint")
    with pytest.raises(InputError, match="that of plate, not of lid"):
        read(target_text(placed).replace("frame: plate", "frame: lid"))


def test_what_was_left_out_against_a_link_is_still_missed():
    placed = board({"frame": "plate", "rpy": [0, 0, 0]}).placed("base_link", PLATE)
    assert codes(placed) == ["incomplete_pose"]
    assert_copy_is_the_same(placed)


def test_only_fixed_joints_may_lie_between():
    target, tf = board(marked(frame="plate")), TransformTree()
    fixed, turning = (
        parse_urdf(urdf_text([("base_link", "plate", PLATE)], moving).encode())
        for moving in ((), ["plate"])
    )
    tf.add("base_link", "plate", PLATE, stamp=1.0)
    assert_close(place_target(target, Robot(tf, fixed), "base_link").pose, PLATE @ POSE, 1e-6, 1e-6)
    for robot, cause in ((Robot(tf), "on /tf"), (Robot(urdf=turning), "plate_joint can move")):
        with pytest.raises(InputError, match=cause):
            place_target(target, robot, "base_link")
    with pytest.raises(InputError, match="did you mean 'plate'"):
        place_target(board(marked(frame="plates")), Robot(urdf=fixed), "base_link")
