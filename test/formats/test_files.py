"""Round trips on random values, files as people save them, and refusals that name the cause."""

import codecs
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.checks import random_poses
from support.data import real

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_text, read_camera
from mirror_calibration.formats.observations import observations_text, read_observations
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import planar_text, read_trajectory, tum_text
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.formats import Cloud, ply_bytes, read_ply
from mirror_calibration.mirror.simulation.scene import BOARD, CAMERA, PATTERNS
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.target import Circle, Corner, Features, Target
from mirror_calibration.model.trajectory import Trajectory

AWKWARD = ["007", "no", "1e3", "1.10", "null", "a,b", 'say "x"', "é 相机", "a: b", "#1", "a;b", "~"]
CSV = "image,feature,u,v\nvué,007,1.5,2.25\nvué,8,1000.125,4\n"
YAML = "# Maße\ntype: features\npoints:\n  007: [0.001, 0, 0]\n  no: [0, 1, 0]\n"
CHESSBOARD = "type: chessboard\ninner_corners: [9, 6]\nsquare: 0.02\n"


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "Füße ✓.TXT"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("seed", range(5))
class TestRoundTrips:
    @pytest.fixture
    def rng(self, seed):
        return np.random.default_rng(seed)

    def test_observations(self, file, rng):
        texts = [rng.choice(AWKWARD, 30) for _ in range(4)]
        stamps = np.where(rng.random(30) < 0.2, np.nan, rng.uniform(0, 2e9, 30))
        written = Observations(
            texts[0], texts[1], rng.normal(0, 1e3, (30, 2)), stamps, texts[2], texts[3]
        )
        read = read_observations(file(observations_text(written)))
        for column in fields(read):
            assert_array_equal(getattr(read, column.name), getattr(written, column.name))

    def test_camera(self, file, rng):
        model, count = [("plumb_bob", 5), ("rational_polynomial", 14), ("equidistant", 4)][
            rng.integers(3)
        ]
        camera = Camera(
            640,
            480,
            *rng.uniform(100, 400, 4).tolist(),
            model,
            tuple(rng.normal(0, 1e-5, count).tolist()),
        )
        assert read_camera(file(camera_text(camera))) == camera

    def test_targets(self, file, rng):
        points = dict(zip(AWKWARD, rng.normal(size=(len(AWKWARD), 3)), strict=True))
        features = Features(
            points,
            {"l": rng.normal(size=(2, 3))},
            {"c": Circle(rng.normal(size=3), np.eye(3)[0], 0.1)},
        )
        for pattern in (
            *PATTERNS.values(),
            features,
            Corner(),
            replace(BOARD, ids=tuple(range(35, 70)), legacy=True),
        ):
            target = Target(pattern, random_poses(rng), rng.random(6))
            read = read_target(file(target_text(target)))
            assert target_text(Target(read.pattern)) == target_text(Target(pattern))
            assert_allclose(
                [*read.pose.minus(target.pose), *(read.pose_sigma - target.pose_sigma)],
                0,
                atol=1e-12,
            )

    def test_result(self, file, rng):
        transforms = [
            Transform(n, n, random_poses(rng), np.diag(rng.random(6)) * 1e-9, "weak", ("z",), n)
            for n in AWKWARD
        ]
        points = {name: rng.normal(size=3) for name in AWKWARD}
        details = {"n": 3, "x": [1e-9, -2.5], "yes": True, "ids": AWKWARD}
        read = read_result(
            file(
                result_text(
                    Result("m", "weak", AWKWARD, 0.5, transforms, points, {"007": "no"}, details)
                )
            )
        )
        assert (read.reasons, read.rejected, read.details, read.rms_px) == (
            AWKWARD,
            {"007": "no"},
            details,
            0.5,
        )
        assert {k: list(v) for k, v in read.points.items()} == {
            k: list(v) for k, v in points.items()
        }
        for a, b in zip(read.transforms, transforms, strict=True):
            assert (a.parent, a.child, a.image, a.unobserved, a.verdict) == (
                b.parent,
                b.child,
                b.image,
                ("z",),
                "weak",
            )
            assert_allclose(a.pose.minus(b.pose), 0, atol=1e-12)
            assert_array_equal(a.covariance, b.covariance)

    def test_trajectories(self, file, rng):
        stamps, spread = 1.7e9 + np.cumsum(rng.random(20)), rng.random((20, 3, 1)) * np.eye(3)
        for text, written in (
            (tum_text, Trajectory(stamps, random_poses(rng, 20))),
            (planar_text, Trajectory(stamps, Pose.from_planar(rng.normal(size=(20, 3))), spread)),
        ):
            read = read_trajectory(file(text(written)))
            assert_array_equal(read.stamps, stamps)
            assert_array_equal(read.covariance, written.covariance)
            assert_allclose(read.poses.minus(written.poses), 0, atol=1e-12)

    def test_cloud(self, file, rng):
        cloud = Cloud(rng.normal(size=(50, 3)), rng.integers(0, 256, (50, 3), np.uint8))
        read = read_ply(file(ply_bytes(cloud, "base\nlink")))
        assert_allclose(read.points, cloud.points, atol=1e-6)
        assert_array_equal(read.colours, cloud.colours)

    def test_damaged_files_are_read_or_refused_in_one_line(self, file, rng):
        result = Result("m", "good", transforms=[Transform("a", "b", Pose.identity(), np.eye(6))])
        for reader, text in (
            (read_observations, CSV.encode()),
            (read_camera, camera_text(CAMERA).encode()),
            (read_result, result_text(result).encode()),
            (read_trajectory, b"1 0 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n"),
            (read_ply, ply_bytes(Cloud(np.eye(3), np.eye(3, dtype=np.uint8)), "base")),
            *(
                (read_target, target_text(Target(p, Pose.identity())).encode())
                for p in PATTERNS.values()
            ),
        ):
            for _ in range(40):
                start = rng.integers(len(text))
                junk = rng.choice(
                    ["", "[", "{a: 1}", "-", "nan", ": ", "\n", '"', "*x", "\0", "1e999", ","]
                ).encode()
                path, message = file(text[:start] + junk + text[start + rng.integers(12) :]), ""
                try:
                    reader(path)
                except InputError as error:
                    message = str(error)
                assert not message or (message.startswith(str(path)) and "\n" not in message)


ENCODINGS = [
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    lambda text: text.encode("utf-16-le"),
    lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    lambda text: text.replace("\n", "\r").rstrip(),
]
SPREADSHEETS = [
    lambda text: text.replace(",", ";").replace(".", ","),
    lambda text: "sep=;\n" + text.replace(",", ";"),
    lambda text: text.replace(",", "\t"),
    lambda text: text.replace("image,feature,u,v", "Image, Feature , U,V"),
    lambda text: "Corners, run 3\n\n" + text,
    lambda text: text.replace("\n", "\n,,,\n\n"),
    lambda text: text.replace("\n", ",\n"),
    lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    lambda text: text.replace("1.5", "1.5E+00"),
]


@pytest.mark.parametrize("variant", ENCODINGS + SPREADSHEETS)
def test_observations_as_people_save_them(file, variant):
    assert observations_text(read_observations(file(variant(CSV)))) == observations_text(
        read_observations(file(CSV))
    )


@pytest.mark.parametrize(
    "variant", [*ENCODINGS, lambda t: "%YAML:1.0\n---\n" + t, lambda t: t.replace("0.001", "1e-3")]
)
def test_yaml_as_people_save_it(file, variant):
    points = read_target(file(variant(YAML))).points
    assert {name: list(point) for name, point in points.items()} == {
        "007": [0.001, 0, 0],
        "no": [0, 1, 0],
    }


@pytest.mark.parametrize(
    "variant",
    [
        *ENCODINGS,
        lambda t: t.replace(" ", ","),
        lambda t: t.replace(" ", ";").replace(".", ","),
        lambda t: "# run\nt x y z qx qy qz qw\n" + t,
    ],
)
def test_tum_as_people_save_it(file, variant):
    assert (
        read_trajectory(file(variant("1.5 0 0 0 0 0 0 1\n\n2 0.25 0 0 0 0 0 1\n"))).poses.xyz[1, 0]
        == 0.25
    )


def test_another_code_page_is_not_guessed_silently(file, caplog):
    assert read_observations(file(CSV.encode() + b"\xe9,1,2,3\n")).image.tolist() == [
        "vué",
        "vué",
        "é",
    ]
    assert "save it as UTF-8" in caplog.text


def test_facing_and_up_mean_what_a_ruler_would(file):
    pose = read_target(file(CHESSBOARD + "pose: {xyz: [1, 2, 3], facing: +x, up: +z}")).pose
    # From the front, which is from ahead of the robot, the print's right is the robot's left.
    assert_allclose(pose.rotation.T, [[0, 1, 0], [0, 0, -1], [-1, 0, 0]])


def test_text_ply_with_faces_and_other_properties(file):
    header = "ply\r\nformat ascii 1.0\r\ncomment an element\r\nelement vertex 2\r\n"
    header += "".join(f"property double {name}\r\n" for name in ("nx", "x", "y", "z"))
    text = (
        header
        + "element face 1\r\nproperty list uchar int v\r\nend_header\r\n9 1 2 3\r\n9 4 5 6\r\n3 0 1 0\r\n"
    )
    assert read_ply(file(text)).points.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_target, "", "is empty"),
        (read_target, b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (read_target, CHESSBOARD.replace("square", "sqare"), "did you mean 'square'"),
        (read_target, CHESSBOARD.replace("type", "typ"), "did you mean 'type'"),
        (read_target, CHESSBOARD + "pose: {xyz: [0, 0, 0], ryp: [0, 0, 0]}", "did you mean 'rpy'"),
        (read_target, CHESSBOARD + "pose: {rpy: [0, 90, 0]}", "looks like degrees"),
        (read_target, CHESSBOARD + "pose: {facing: +x, up: -x}", "perpendicular"),
        (read_target, CHESSBOARD + "square: 1", "given twice"),
        (read_target, CHESSBOARD.replace("0.02", "0,02"), "write a decimal point"),
        (read_target, CHESSBOARD.replace("0.02", "-1"), "must be positive"),
        (read_target, CHESSBOARD.replace("9", "9000"), "to 200"),
        (read_target, "pose:\n\txyz: 1", "not tabs"),
        (read_target, "a: " + "[" * 5000, "nest"),
        (
            read_target,
            "a0: &a0 [1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}1]\n" for i in range(20)),
            "aliases",
        ),
        (read_target, target_text(Target(replace(BOARD, columns=20, rows=20))), "has ids 0 to 99"),
        (read_camera, camera_text(CAMERA).replace("820.0", "0"), "not calibrated"),
        (read_camera, camera_text(CAMERA).replace("1024", "320"), "another resolution"),
        (
            read_camera,
            camera_text(CAMERA).replace("image_width", "image_widht"),
            "did you mean 'image_width'",
        ),
        (
            read_camera,
            camera_text(CAMERA).replace("plumb_bob", "omni"),
            "distortion_model: unknown 'omni'",
        ),
        (read_observations, CSV.replace("feature", "featur"), "did you mean 'feature'"),
        (read_observations, CSV.replace("2.25", "nan"), "line 2: v: 'nan' is not a finite"),
        (read_observations, CSV.replace("2.25", "2,25"), "line 2: 5 cells under 4"),
        (read_observations, CSV.replace("1000.125", '"1,000"'), "thousands"),
        (read_observations, "feature,u,v\n1,2,3", "'image' or 'stamp'"),
        (read_observations, "image,feature,u,v\n", "no rows"),
        (read_trajectory, "1 0 0 0 0 0 0 2\n2 0 0 0 0 0 0 1", "line 1: the quaternion"),
        (read_trajectory, "stamp,x,y,yaw\n1700000000250,0,0,0", "stamps are in seconds"),
        (read_trajectory, "1 0 0 0 0", "line 1: 5 values"),
        (read_result, "format: 2", "format 2 is unknown"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else None,
)
def test_refusals_name_the_file_and_the_cause(file, reader, content, cause):
    path = file(content)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{re.escape(cause)}"):
        reader(path)


def test_an_oversized_file_is_refused_unread(file):
    path = file("x")
    with path.open("r+b") as sparse:
        sparse.truncate(2**30)
    for reader in (read_observations, read_target):
        with pytest.raises(InputError, match="larger than the limit"):
            reader(path)


def test_real_camera_files():
    cameras = {path.name: read_camera(path) for path in real("ros/camera_info").iterdir()}
    assert [len(cameras[name].distortion) for name in sorted(cameras)] == [5, 8, 5, 14]
    assert cameras["calib5.ini"].fx == 369.344588
    assert read_camera(real("landmark/opencv_boards/left_intrinsics.yml")).size == (640, 480)
