"""Tables of poses are read as their header says."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mirror_calibration.errors import InputError
from mirror_calibration.formats.robot_poses import read_image_poses
from mirror_calibration.formats.trajectory import read_trajectory, trajectory_text
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import log
from mirror_calibration.model.trajectory import Trajectory

STAMPS = np.array([1.5, 2.5, 4.0])
POSES = Pose.from_rpy(
    [[0.5, -1.25, 0.75], [1, 2, 3], [-2, 0.25, 1]], [[0.1, -0.2, 0.3], [2, 1, -3], [-1, 0.5, 2]]
)
LEVEL = Pose.from_planar(POSES.planar)


def columns_of(poses):
    values = [STAMPS, *poses.xyz.T, *poses.quaternion.T, *poses.rpy.T, *log(poses.rotation).T]
    names = "t x y z qx qy qz qw R P Y rx ry rz"
    return dict(zip(names.split(), values, strict=True))


def rows(order, delimiter=",", poses=POSES, scales=1):
    table = np.column_stack([columns_of(poses)[name] for name in order.split()]) * scales
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in table.tolist())


@pytest.fixture
def read(tmp_path):
    def call(text, reader=read_trajectory):
        (tmp_path / "poses").write_text(text, encoding="utf-8")
        return reader(tmp_path / "poses")

    return call


def assert_read(trajectory, poses=POSES):
    assert_allclose(trajectory.stamps, STAMPS)
    assert_allclose(trajectory.poses.minus(poses), 0, atol=1e-9)
    assert not trajectory.findings


@pytest.mark.parametrize("comment", ["", "#", "# ", "# columns: "])
@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", " ", "|"])
@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("timestamp x y z qw qx qy qz", "t x y z qw qx qy qz"),
        ("qz qy qx qw tz ty tx time", "qz qy qx qw z y x t"),
        ("stamp x y z roll pitch yaw", "t x y z R P Y"),
        ("Stamp X Y Z Yaw Pitch Roll speed", "t x y z Y P R x"),
        ("stamp x y z rx ry rz", "t x y z rx ry rz"),
        ("t x y z w x y z", "t x y z qw qx qy qz"),
        ("stamp x y yaw z qx qy qz qw", "t x y Y z qx qy qz qw"),
    ],
)
def test_the_header_is_obeyed(read, names, order, delimiter, comment):
    assert_read(
        read(f"a title\n{comment}{delimiter.join(names.split())}\n{rows(order, delimiter)}")
    )


@pytest.mark.parametrize(
    "text",
    [
        "# t, x, y, z, qw, qx, qy, qz\n" + rows("t x y z qw qx qy qz", " "),
        "# t x y z qw qx qy qz\n" + rows("t x y z qw qx qy qz"),
        "# quaternions are wxyz\n" + rows("t x y z qw qx qy qz", " "),
        "# time, position, qw qx qy qz\n" + rows("t x y z qw qx qy qz", " "),
        "# t x y z qx qy qz qw (not wxyz)\n" + rows("t x y z qx qy qz qw", " "),
        "# raw x y z\n" + rows("t x y z qx qy qz qw", " "),
        "# t xyz wxyz\n" + rows("t x y z qw qx qy qz", " "),
        "# from stamp,x,y,yaw\n" + rows("t x y z qx qy qz qw", " "),
        "# x y z are in metres\n" + rows("t x y z qx qy qz qw", " ").replace("\n", " # ok\n"),
        "# a remark\n" * 80 + "t x y z qw qx qy qz\n" + rows("t x y z qw qx qy qz", " "),
        "t x y z rw rx ry rz\n" + rows("t x y z qw qx qy qz", " "),
        "t x(map) y(meters) z qx qy qz qw\n" + rows("t x y z qx qy qz qw", " "),
        "t,x,y,z,rx,ry,rz\ns,mm,m,m,rad,rad,rad\n"
        + rows("t x y z rx ry rz", scales=[1, 1e3, 1, 1, 1, 1, 1]),
        "a b c d e f g h\n" + rows("t x y z qx qy qz qw", " "),
        "clock,x,y,z,qw,qx,qy,qz\n" + rows("t x y z qw qx qy qz"),
        "%time,field.pose.position.x,field.pose.position.y,field.pose.position.z,"
        + ",".join(f"field.pose.orientation.{axis}" for axis in "wxyz")
        + "\n"
        + rows("t x y z qw qx qy qz"),
        "#time [ms],x [mm],y (cm),z_m,roll_deg,pitch [deg],yaw [°]\n"
        + rows("t x y z R P Y", scales=[1e3, 1e3, 1e2, 1, *[180 / np.pi] * 3]),
    ],
    ids=lambda text: text[:24],
)
def test_other_ways_to_say_it(read, text):
    assert_read(read(text))


def test_planar_tables_keep_a_height_and_variances(read):
    assert_read(read("# stamp x y theta\n" + rows("t x y Y", " ", LEVEL)), LEVEL)
    for names, extra in (("stamp,x,y,yaw,z,tz", ",,UTC"), ("#stamp,x,y,yaw,note", ',"a, #1"')):
        assert_read(read(f"{names}\n" + rows("t x y Y").replace("\n", f"{extra}\n")), LEVEL)
    assert_read(read("stamp,x,y,qz,qw\n" + rows("t x y qz qw", poses=LEVEL)), LEVEL)
    assert_read(read("stamp,x,y,z,yaw\n" + rows("t x y z Y")), Pose(LEVEL.rotation, POSES.xyz))
    written = Trajectory(STAMPS, POSES, np.tile([[4.0, 1, 0], [1, 3, 0], [0, 0, 2]], (3, 1, 1)))
    for trajectory in (written, replace(written, poses=LEVEL)):
        again = read(trajectory_text(trajectory))
        assert_read(again, trajectory.poses)
        assert_allclose(again.covariance, written.covariance)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_by_image(read, delimiter):
    lines = rows("t x y z qw qx qy qz", delimiter).splitlines()
    text = "# image stamp x y z qw qx qy qz\n".replace(" ", delimiter).replace("#,", "#")
    text += "".join(f"{n}.png{delimiter}{line}\n" for n, line in enumerate(lines))
    poses = read(text, read_image_poses)
    assert list(poses) == ["0.png", "1.png", "2.png"]
    assert_allclose(Pose.stack(list(poses.values())).minus(POSES), 0, atol=1e-9)
    assert_read(read(text))


@pytest.mark.parametrize("rate", [1, 50])
@pytest.mark.parametrize("turn_rate", [0.1, 0.9])
def test_degrees_are_told_from_a_heading_that_counts_whole_turns(read, rate, turn_rate):
    stamps = np.arange(0, 80, 1 / rate)
    heading = turn_rate * stamps
    for yaw, findings in ((heading, 0), (np.degrees(heading), 1), (np.degrees(heading) % 360, 1)):
        text = "".join(f"{t},0,0,{angle}\n" for t, angle in zip(stamps, yaw, strict=True))
        trajectory = read("stamp,x,y,yaw\n" + text)
        assert len(trajectory.findings) == findings
        assert_allclose(trajectory.poses.rotation[:, 1, 0], np.sin(heading), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stamp,x,y,z,roll,ptich,yaw\n" + rows("t x y z R P Y"), "did you mean 'pitch'"),
        ("stamp,x,y,z,qx,qy,qz\n" + rows("t x y z qx qy qz"), "no column 'qw'"),
        ("stamp,x,y,z,qx,qy,qz,qw,yaw\n" + rows("t x y z qx qy qz qw R"), "line 2: the rotation"),
        ("stamp,x [ft],y,yaw\n" + rows("t x y Y"), "'x' is in 'ft'"),
        ("stamp,x,y,z\n" + rows("t x y z"), "needs one rotation"),
        ("image,x,y,roll,pitch,yaw\n" + rows("t x y R P Y"), "no column 'z'"),
        ("image,x,y,z,yaw\na,0,0,0,90\n", "line 2: angles are in radians"),
        ("stamp,x,y,yaw\n1,0,0,0\n#N/A,0,0,0\n3,0,0,0\n", "line 3: stamp"),
        ("title\nstamp,x,y,yaw\n1,0,0,0\n2,0,?,0\n", "line 4: y"),
    ],
    ids=lambda text: text[:24],
)
def test_nothing_is_dropped_in_silence(read, text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(text, read_image_poses)
