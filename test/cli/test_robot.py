"""The answer knows the robot: its URDF, its tf, the frame of its images and its stereo pair."""

import html
import shlex
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support.checks import assert_close
from support.motion import DriveWriter
from support.network import SiteBag, drive, write_folder
from support.robot import LINK_T_OPTICAL, MAST, camera_joint, edges, only_origin, urdf_text

from mirror_calibration.formats.camera import camera_from_info, camera_text, read_camera
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.result_folder import save_result
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL, Labels, identify_frame
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.network.formats.site import site_files
from mirror_calibration.report.attachment import fixed_edges

RECTIFYING = Pose.from_rotation_vector([0, 0, 0], [0.005, -0.054, 0.006])
BASELINE = 0.12
# By image_geometry, a point p of the frame is at p - (baseline, 0, 0) in the rectified right camera.
RIGHT_T_LEFT = RECTIFYING.inverse() @ Pose(np.eye(3), np.array([-BASELINE, 0, 0]))


def as_right_camera(camera):
    rectification = tuple(RECTIFYING.rotation.ravel().tolist())
    return replace(camera, rectification=rectification, offset=(-BASELINE, 0.0))


def pose_in(path):
    return read_result(path).transforms[0].pose


def tree_of(edges):
    tree = TransformTree()
    for edge in edges:
        tree.add(*edge)
    return tree


@pytest.fixture
def truth(scene_folder):
    return pose_in(scene_folder / "truth.yaml")


@pytest.fixture
def solve(mirror, scene_folder, tmp_path, truth):
    """`mirror --urdf`. Returns what was printed."""

    def call(*words, robot=None, moving=()):
        (tmp_path / "r.urdf").write_text(urdf_text(robot or edges(truth), moving))
        rows = scene_folder / "observations.csv"
        _, printed, complaint = mirror(
            "--observations", rows, "--urdf", tmp_path / "r.urdf", *words
        )
        return printed + complaint

    return call


@pytest.fixture
def from_bag(run, scene_folder, tmp_path):
    def call(frame, robot, description="", target=scene_folder / "target.yaml"):
        with DriveWriter(tmp_path / "bag", "mcap") as bag:
            bag.camera_info("/camera/camera_info", 1, read_camera(scene_folder / "camera.yaml"))
            for edge in robot:
                bag.tf("/tf_static", 1, *edge)
            bag.tf("/tf", 1, "odom", "lost", Pose(np.eye(3), np.full(3, np.nan)))
            bag.write("/robot_description", 1, bag.make("std_msgs/String", description))
            for stamp, photo in enumerate(sorted(scene_folder.glob("images/*.png")), 1):
                header, grey = bag.header(stamp, frame), read_photo(photo)
                sizes = (*grey.shape, "mono8", 0, grey.shape[1])
                image = bag.make("sensor_msgs/Image", header, *sizes, grey.ravel())
                bag.write("/camera/image_raw", stamp, image)
        words = "--bag", tmp_path / "bag", "--target", target
        return run("mirror", *words, "--out", tmp_path / "out", "--no-report")[1]

    return call


def test_summary_report_and_urdf_give_the_same_joint(run, solve, tmp_path, truth):
    printed = solve()
    page = html.unescape((tmp_path / "out/report.html").read_text())
    again = run("urdf", "--result", tmp_path / "out", "--urdf", tmp_path / "r.urdf")[1]
    for text in (printed, page, again):
        assert "In joint camera_joint (mast to camera_link)" in text
        assert " degrees from today's" in text
        assert_close(only_origin(text), camera_joint(pose_in(tmp_path / "out")), 0.01, 0.001)
    assert "Not broadcast" in printed
    assert "Not broadcast" in page
    result = read_result(tmp_path / "out")
    assert (result.verdict, result.transforms[0].child) == ("good", "camera_rgb_optical_frame")
    change = result.details["mounting"][0]["change"]
    assert change["metres"] == pytest.approx(0.01, abs=0.004)
    assert np.degrees(change["radians"]) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (
            lambda pose: (
                Pose(np.eye(3), pose.xyz)
                @ Pose.from_planar([0, 0, np.pi])
                @ Pose(pose.rotation, np.zeros(3))
            ),
            "`facing`",
        ),
        (lambda pose: pose @ Pose.from_planar([0, 0, np.pi / 2]), "board is turned"),
        (lambda pose: pose @ Pose.from_planar([0, 0, np.pi]), "board is turned"),
        (lambda pose: pose.perturbed(0.2 * np.eye(6)[2]), "not measured from base_link"),
    ],
)
def test_a_large_change_names_the_slip(run, solve, scene_folder, tmp_path, slip, words):
    target = read_target(scene_folder / "target.yaml")
    (tmp_path / "t.yaml").write_text(target_text(replace(target, pose=slip(target.pose))))
    assert words in solve("--target", tmp_path / "t.yaml", "--no-report")
    result = read_result(tmp_path / "out")
    assert result.verdict == "weak"
    save_result(tmp_path / "plain", replace(result, reasons=[], details={}), {})
    assert words in run("urdf", "--result", tmp_path / "plain", "--urdf", tmp_path / "r.urdf")[1]


def test_a_board_with_no_pose_gives_no_origin_for_the_joint(solve, scene_folder, tmp_path):
    target = replace(read_target(scene_folder / "target.yaml"), pose=None)
    (tmp_path / "t.yaml").write_text(target_text(target))
    printed = solve("--target", tmp_path / "t.yaml", "--no-report")
    assert ("mirror: weak" in printed, "<origin" in printed) == (True, False)


def test_a_urdf_that_does_not_say_enough(solve, truth):
    two = [*edges(truth), ("camera_link", "camera_depth_optical_frame", BODY_T_OPTICAL)]
    assert "with --camera-frame, from camera_rgb_optical_frame, camera_depth" in solve(robot=two)
    assert "has no link 'base'" in solve("--base-frame", "base")
    printed = solve("--no-report", moving=["mast"])
    assert ("--position mast_joint=VALUE" in printed, "<origin" in printed) == (True, False)


def test_a_body_frame_gets_the_optical_frame_beneath_it(from_bag, tmp_path, truth):
    printed = from_bag("camera_link", edges(truth), urdf_text(edges(truth)))
    result = read_result(tmp_path / "out")
    assert (result.verdict, result.transforms[0].child) == ("good", "camera_rgb_optical_frame")
    assert "In joint camera_joint" in printed
    assert_close(only_origin(printed), camera_joint(truth), 3, 0.2)


def test_a_bag_places_a_target_measured_from_a_link(from_bag, scene_folder, tmp_path, truth):
    target, file = read_target(scene_folder / "target.yaml"), tmp_path / "t.yaml"
    on_mast = replace(target, pose=MAST.inverse() @ target.pose, pose_frame="mast")
    file.write_text(target_text(on_mast))
    from_bag("camera_rgb_optical_frame", edges(truth), target=file)
    assert_close(pose_in(tmp_path / "out"), truth, 3, 0.2)


def test_a_body_frame_with_nothing_beneath_it_is_named(from_bag, tmp_path, truth):
    printed = from_bag("camera_link", edges(truth, optical=None))
    assert "mirror: weak" in printed
    assert "camera_link looks like a body frame" in printed
    assert_close(MAST @ only_origin(printed) @ BODY_T_OPTICAL, truth, 3, 0.2)


def test_a_stored_result_for_a_body_frame_goes_into_the_urdf_right(run, solve, tmp_path, truth):
    solve("--no-report")
    result = read_result(tmp_path / "out")
    stamped = [replace(result.transforms[0], child="camera_link")]
    save_result(tmp_path / "old", replace(result, transforms=stamped, details={}), {})
    words = "urdf", "--result", tmp_path / "old", "--urdf", tmp_path / "r.urdf"
    for _ in range(2):
        assert run(*words, "--out", tmp_path / "new.urdf")[0] == 0
    assert_close(only_origin(run(*words)[1]), camera_joint(truth), 3, 0.2)
    (tmp_path / "other.urdf").write_text("<robot/>")
    assert run(*words, "--out", tmp_path / "other.urdf")[0] == 2
    assert "degrees" in run(*words, "--optical-in-link", 0, 0, 0, -90, 0, -90)[2]


@pytest.mark.parametrize(
    ("labels", "frame", "doubted"),
    [
        (Labels(image="d435_link", topic="/d435/color/image_raw"), "d435_rgb_optical", False),
        (Labels(image="/d435_link", info="d435_depth_optical"), "d435_depth_optical", False),
        (Labels(image="d435_link", topic="/image"), "d435_link", True),
        (Labels(image="other_link"), "other_link", True),
        (Labels(given="other_link"), "other_link", False),
        (Labels(image="usb_cam"), "usb_cam", False),
    ],
)
def test_which_optical_frame(labels, frame, doubted):
    tree = tree_of(
        [
            ("d435_link", "d435_depth_optical", BODY_T_OPTICAL),
            ("d435_link", "d435_rgb", Pose.identity()),
            ("d435_rgb", "d435_rgb_optical", LINK_T_OPTICAL),
        ]
    )
    found = identify_frame(Camera(0, 0, 1, 1, 0, 0), labels, tree)
    assert (found.name, bool(found.doubts())) == (frame, doubted)


@pytest.mark.parametrize(
    ("labels", "own"),
    [
        (Labels(), False),
        (Labels(image="right_stereo_left_optical"), False),
        (Labels(image="zed_right_camera_optical_frame"), True),
        (Labels(image="right_arm_optical", first_cameras=["right_arm_optical"]), False),
        (Labels(image="second", first_cameras=["first"]), True),
        (Labels(image="a"), False),
        (Labels(image="b"), True),
    ],
)
def test_whether_a_right_camera_has_a_frame_of_its_own(labels, own):
    tree = tree_of([("a", "b", Pose.from_planar([BASELINE, 0, 0]))])
    found = identify_frame(as_right_camera(Camera(0, 0, 1, 1, 0, 0)), labels, tree)
    assert_close(
        found.camera.lens_T_frame, RECTIFYING.inverse() if own else RIGHT_T_LEFT, 1e-9, 1e-9
    )
    assert ("own rectified frame" if own else "first (left) camera's rectified") in found.notes[0]


def simulated(run, folder, method):
    printed = run("simulate", method, "--no-images", "--out", folder)[1]
    return [*shlex.split(printed.splitlines()[-1])[1:-2], "--no-report"]


@pytest.mark.parametrize("method", ["mirror", "motion", "network"])
def test_a_right_camera_gives_the_frame_that_its_images_carry(run, tmp_path, method):
    words = simulated(run, tmp_path, method)
    run(*words, "--out", tmp_path / "lens")
    file = (
        next(tmp_path.glob("cameras/0_*.yaml")) if method == "network" else tmp_path / "camera.yaml"
    )
    file.write_text(camera_text(as_right_camera(read_camera(file))))
    if method == "network":  # the marker's offset is along the axes of the camera's frame
        site = yaml.safe_load((tmp_path / "site.yaml").read_text())
        first = site["cameras"]["camera_0"]
        first["marker_offset"] = (first["marker_offset"] @ RIGHT_T_LEFT.rotation).tolist()
        (tmp_path / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
    assert "rectified frame" in run(*words, "--out", tmp_path / "frame")[1]
    lens, frame = (read_result(tmp_path / name).transforms[0] for name in ("lens", "frame"))
    error = frame.pose.minus(lens.pose @ RIGHT_T_LEFT)
    error[2] *= method != "motion"  # the height that is given is the frame's
    np.testing.assert_allclose(error, 0, atol=1e-6)
    stored = read_camera(tmp_path / "frame" / file.relative_to(tmp_path))
    assert_close(stored.lens_T_frame, RIGHT_T_LEFT, 1e-6, 1e-6)


def test_landmark_takes_a_right_cameras_mounting_as_its_frames(run, tmp_path):
    simulated(run, tmp_path, "landmark")
    words = ["landmark", "--no-report", "--observations", tmp_path / "observations.csv"]
    words += ["--target", tmp_path / "target.yaml"]
    (tmp_path / "right.yaml").write_text(
        camera_text(as_right_camera(read_camera(tmp_path / "camera.yaml")))
    )
    mount = Pose.from_rpy([0.2, 0, 0.4], [-1.5, 0, -1.6])
    for name, camera, pose in (("lens", "camera", mount), ("frame", "right", mount @ RIGHT_T_LEFT)):
        camera = ["--camera", tmp_path / f"{camera}.yaml"]
        run(*words, *camera, "--out", tmp_path / name)
        run(
            *words,
            *camera,
            "--camera-pose",
            *pose.xyz,
            *pose.rpy.round(12),
            "--out",
            tmp_path / name / "base",
        )
    assert_close(pose_in(tmp_path / "frame"), pose_in(tmp_path / "lens") @ RIGHT_T_LEFT, 1e-3, 1e-4)
    assert_close(pose_in(tmp_path / "frame/base"), pose_in(tmp_path / "lens/base"), 1e-3, 1e-4)


@pytest.mark.parametrize("other", ["/robot2", ""])
def test_each_robot_of_a_bag_has_its_own_tf(run, tmp_path, other):
    simulated(run, tmp_path, "motion")
    truth = pose_in(tmp_path / "truth.yaml")
    with DriveWriter(tmp_path / "bag", "mcap") as bag:
        bag.odometry("/robot1/odom", read_trajectory(tmp_path / "odometry.csv"))
        for stamp, (space, drop) in enumerate((("/robot1", 0), (other, 0.05)), 1):
            pose = truth.perturbed(-drop * np.eye(6)[2])
            bag.tf(f"{space}/tf_static", stamp, "base_link", "camera_optical_frame", pose)
    words = ["motion", "--bag", tmp_path / "bag", "--camera-poses", tmp_path / "camera_poses.txt"]
    words += ["--unknown-scale", "--no-report", "--out", tmp_path / "out"]
    for flags, drop in (([], 0), (["--tf-namespace", other], 0.05)):
        assert run(*words, *flags)[0] == 0
        assert pose_in(tmp_path / "out").xyz[2] == pytest.approx(truth.xyz[2] - drop)
    assert "/robot1/tf_static" in run(*words, "--tf-namespace", "robot3")[2]


def test_a_fixed_camera_is_tied_to_the_frame_of_its_images(run, tmp_path):
    class Framed(SiteBag, DriveWriter):
        def write(self, topic, stamp, message):
            if topic.startswith("/camera_"):
                message.header.frame_id = {"0": "hall_link", "1": "door_optical"}[topic[8]]
            super().write(topic, stamp, message)

    scene, survey = drive(cameras=2, image_interval=0.5, pose_interval=1.0)
    with Framed(tmp_path / "bag", "mcap") as bag:
        bag.survey(survey)
        bag.tf("/tf_static", 1, "hall_link", "hall_optical", LINK_T_OPTICAL)
    write_folder(tmp_path, site_files(scene.site))
    words = "--site", tmp_path / "site.yaml", "--bag", tmp_path / "bag", "--no-report"
    assert run("network", *words, "--out", tmp_path / "out")[0] == 0
    stored = [
        f"--{name.partition('.')[0]}={tmp_path / 'out' / name}"
        for name in ("site.yaml", "poses.csv", "observations.csv")
    ]
    assert run("network", *stored, "--no-report", "--out", tmp_path / "again")[0] == 0
    for folder in ("out", "again"):
        found = {edge.child: edge.pose for edge in fixed_edges(read_result(tmp_path / folder))}
        assert list(found) == ["camera_0", "camera_1", "hall_optical", "door_optical"]
        assert_close(found["hall_optical"], scene.cameras["camera_0"], 100, 2)


@pytest.mark.parametrize("baseline", [0.0, BASELINE])
def test_raw_and_rectified_pixels_are_of_one_frame(rng, baseline):
    """The pixels are worked out as sensor_msgs/CameraInfo defines R and P."""
    raw = Camera(1024, 768, 800, 805, 510, 380, distortion=(-0.1, 0.02, 0, 0, 0))
    projection = np.array([[760, 0, 555, -760 * baseline], [0, 760, 384, 0], [0, 0, 1, 0]])
    info = SimpleNamespace(
        width=1024, height=768, distortion_model="plumb_bob", d=raw.distortion, k=raw.matrix,
        r=RECTIFYING.rotation, p=projection, binning_x=0, binning_y=0,
        roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0),
    )  # fmt: skip
    points = rng.uniform([-0.3, -0.3, 1], [0.3, 0.3, 2], (20, 3))
    homogeneous = points @ projection[:, :3].T + projection[:, 3]
    expected = {
        True: homogeneous[:, :2] / homogeneous[:, 2:],
        False: raw.project((points - [baseline, 0, 0]) @ RECTIFYING.rotation),
    }
    for rectified, pixels in expected.items():
        camera = camera_from_info(info, rectified=rectified)
        np.testing.assert_allclose(
            camera.project(camera.lens_T_frame.apply(points)), pixels, atol=1e-6
        )
