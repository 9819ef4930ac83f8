"""Files as Kalibr, `ros2 topic echo`, pandas, SLAM systems and spreadsheets write them."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from support.checks import random_poses
from support.data import real
from support.seeds import generator

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import Sensor, read_camera, read_projection, read_sensor
from mirror_calibration.formats.images import listed_photos
from mirror_calibration.formats.observations import (
    observations_text,
    read_observations,
    text_if_of_our_form,
    with_known_ids,
)
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Features, Target
from mirror_calibration.network.formats.occupancy_map import read_map

CAMERA = Camera(752, 480, 458.5, 457.25, 367.0, 248.5, "plumb_bob", (-0.28, 0.07, 0.0002, 2e-05))
FISHEYE = Camera(512, 512, 191.0, 190.5, 255.0, 257.0, "equidistant", (0.003, 0.001, -0.002, 0.0))
POSES = random_poses(generator(), 12)
NANOSECONDS = [1403636579_763555584 + 50_000_000 * step for step in range(12)]
SECONDS = np.array(NANOSECONDS) / 1e9


@pytest.fixture
def file(tmp_path):
    def write(text, name="file"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def camchain(*cameras, **changes):
    entries = [
        {
            "T_cn_cnm1": np.eye(4).tolist(),
            "camera_model": "pinhole",
            "distortion_coeffs": list(camera.distortion),
            "distortion_model": camera.model.replace("plumb_bob", "radtan"),
            "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
            "resolution": list(camera.size),
            "rostopic": f"/cam{number}/image_raw",
        }
        | changes
        for number, camera in enumerate(cameras)
    ]
    return yaml.safe_dump({f"cam{number}": entry for number, entry in enumerate(entries)})


def echoed_info(camera, ros=2, **changes):
    matrices = {
        "d": list(camera.distortion),
        "k": camera.matrix.ravel().tolist(),
        "r": np.eye(3).ravel().tolist(),
        "p": camera.projection_matrix.ravel().tolist(),
    }
    info = {
        "header": {"stamp": {"sec": 1, "nanosec": 2}, "frame_id": "camera"},
        "height": camera.height,
        "width": camera.width,
        "distortion_model": camera.model,
        **{name.upper() if ros == 1 else name: value for name, value in matrices.items()},
        "binning_x": 0,
        "binning_y": 0,
        "roi": {"width": 0, "height": 0, "do_rectify": False},
    }
    return yaml.safe_dump(info | changes, sort_keys=False) + "---\n"


def test_a_camera_of_a_camchain_is_chosen_by_name(file):
    assert read_camera(file(camchain(CAMERA))) == CAMERA
    path = file(camchain(CAMERA, FISHEYE))
    assert read_camera(path.with_name("file:cam1")) == FISHEYE
    assert read_sensor(path.with_name("file:cam1")) == Sensor((512, 512), "equidistant")
    assert read_projection(path.with_name("file:cam0")) is None
    for name in ("file", "file:cam2"):
        with pytest.raises(InputError, match=r"cam1 \(/cam1/image_raw\); name one"):
            read_camera(path.with_name(name))


@pytest.mark.parametrize(
    ("key", "model"),
    [*(("camera_model", model) for model in ("omni", "ds", "eucm")), ("distortion_model", "fov")],
)
def test_kalibrs_other_models_are_named(file, key, model):
    with pytest.raises(InputError, match=f"cam0.{key}: Kalibr's '{model}'.*pinhole-equi"):
        read_camera(file(camchain(CAMERA, **{key: model})))


@pytest.mark.parametrize("ros", [1, 2])
def test_a_saved_camera_info(file, ros):
    notice = "WARNING: topic [/camera_info] does not appear to be published yet\n"
    lost = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    text = echoed_info(FISHEYE, ros)
    for saved in (text, notice + lost + text * 3 + text[:50], "$ rostopic echo /info\n" + text):
        assert read_camera(file(saved)) == FISHEYE
    assert read_camera(file(echoed_info(CAMERA, ros, binning_x=2, binning_y=2))) == CAMERA.resized(
        0.5
    )


def test_four_coefficients_with_no_model_are_never_guessed_in_silence(file, caplog):
    def bare(camera):
        return file(f"K: {camera.matrix.tolist()}\nD: {list(camera.distortion)}\n")

    assert read_camera(bare(CAMERA)).distortion == CAMERA.distortion
    assert "may be a fisheye's" in caplog.text
    for camera in (FISHEYE, replace(CAMERA, distortion=(-0.04, 0.1, -0.2, 0.1))):
        with pytest.raises(InputError, match="distortion_model: equidistant"):
            read_camera(bare(camera))
        with pytest.raises(InputError, match="distortion_model: equidistant"):
            read_camera(file(echoed_info(camera, distortion_model="")))


@pytest.mark.parametrize("form", ["{}.0", '"{},0"', "{}.000000000000000000e+00"])
def test_ids_written_as_floats_are_the_targets(file, form):
    target = Target(Features(dict.fromkeys(["0", "7", "2.0", "2", "3"], np.zeros(3))))
    cells = [form.format(0), form.format(7), "2.0", "3", "3.0", "7.5", "9.0"]
    rows = [f"{index},a,{cell},1,2\n" for index, cell in enumerate(cells)]
    read = read_observations(file(",image,feature,u,v\n" + "".join(rows)))
    assert with_known_ids(read, target).feature.tolist() == ["0", "7", *cells[2:]]
    seeds = file("Unnamed: 0,image,feature,u,v\n" + "".join(rows[:2]))
    assert list(read_seeds(seeds, None, target).features) == ["0", "7"]


def test_names_like_formulas_stay_text_and_read_back(file):
    names = ["=1+1", "+a", "-1", "@b", "'=c", "' =d", "'e", "f-g"]
    written = replace(Observations.of_image("=x", names, -np.ones((8, 2))), camera=np.array(names))
    text = observations_text(written)
    for image, feature, u, _, camera in list(csv.reader(io.StringIO(text)))[1:]:
        assert not {image[0], feature[0], camera[0]} & set("=+-@")
        assert u == "-1.0"
    read = read_observations(file(text))
    assert (read.image[0], read.feature.tolist(), read.camera.tolist()) == ("=x", names, names)
    earlier = file("image,feature,u,v\n=1+1,'=c,1,2\n")
    assert [*read_observations(earlier).image, *read_observations(earlier).feature] == [
        "=1+1",
        "'=c",
    ]
    assert text_if_of_our_form(earlier) is None


def lines(form, poses=POSES):
    """`form` has the fields of a pose, and `ns`, `sec`, `nanosec` and `index`."""
    names = ["x", "y", "z", "qx", "qy", "qz", "qw"]
    values = np.hstack([poses.xyz, poses.quaternion]).tolist()
    return "".join(
        form.format(
            ns=ns,
            sec=ns // 10**9,
            nanosec=ns % 10**9,
            index=index,
            **dict(zip(names, row, strict=True)),
        )
        + "\n"
        for index, (ns, row) in enumerate(zip(NANOSECONDS, values, strict=True))
    )


XYZW, WXYZ = "{x},{y},{z},{qx},{qy},{qz},{qw}", "{x},{y},{z},{qw},{qx},{qy},{qz}"
EUROC = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
ROS_1 = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    f"field.pose.{'position' if place < 3 else 'orientation'}.{axis}"
    for place, axis in enumerate("xyzxyzw")
)


@pytest.mark.parametrize(
    "text",
    [
        EUROC + "q_RS_z [], v_RS_R_x [m s^-1]\n" + lines("{ns}," + WXYZ + ",0.5"),
        lines("{ns}," + WXYZ + ",0.5" * 9),
        lines("{ns}.000000 " + XYZW.replace(",", " ")),
        ROS_1 + "\n" + lines("9{index},{index},{ns},map," + XYZW),
        "sec,nanosec,frame,x,y,z,qx,qy,qz,qw\n" + lines("{sec},{nanosec},map," + XYZW),
        ",stamp,x,y,z,qx,qy,qz,qw\n" + lines("{index},{ns}," + XYZW),
        ",0,1,2,3,4,5,6,7\n" + lines("{index},{ns}," + XYZW),
        lines("{sec},{nanosec},," + XYZW),
        lines('{sec},{nanosec},"odom",' + XYZW + ",").replace(",", ";").replace(".", ","),
        lines("{sec}.0, {nanosec}.0, odom, " + XYZW),
        "clock,p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z\n" + lines("{ns}," + WXYZ),
        "x,y,z,qx,qy,qz,qw,#timestamp\n" + lines(XYZW + ",{ns}"),
        lines("{sec},{nanosec},odom,base," + XYZW) + "1403636581,5,odom,ba",
        "WARNING: topic [/odom] does not appear to be published yet\n"
        + lines("{sec},{nanosec},odom,base," + XYZW + ",0.0" * 78).replace(
            "\n", "\nA message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n", 1
        ),
    ],
    ids=lambda text: text[:24],
)
def test_trajectories_of_other_tools(file, text, caplog):
    read = read_trajectory(file(text))
    assert_allclose(read.stamps, SECONDS, rtol=0, atol=1e-6)
    assert_allclose(read.poses.minus(POSES), 0, atol=1e-9)
    assert read.covariance is None
    assert not caplog.text


def test_an_echoed_pose_keeps_its_covariance_and_must_be_of_one_frame(file):
    covariance = "".join(f",{value}" for value in range(36))
    read = read_trajectory(file(lines("{sec},{nanosec},map," + XYZW + covariance)))
    assert_array_equal(read.covariance[0], [[0, 1, 0], [1, 7, 0], [0, 0, 35]])
    with pytest.raises(InputError, match="several frames"):
        read_trajectory(file(lines("{sec},{nanosec},odom,wheel{index}," + XYZW)))
    with pytest.raises(InputError, match="those of Odometry"):
        read_trajectory(file(lines("{sec},{nanosec},imu," + XYZW + ",0,0")))


def test_kitti_needs_its_times(file):
    matrices = np.concatenate([POSES.rotation, POSES.xyz[..., None]], axis=2).reshape(-1, 12)
    path = file("".join(" ".join(f"{v:e}" for v in row) + "\n" for row in matrices), "poses/00.txt")
    with pytest.raises(InputError, match=r"KITTI.*times\.txt"):
        read_trajectory(path)
    file("0\n1\n", "poses/times.txt")
    with pytest.raises(InputError, match=r"12 poses.*2 stamps"):
        read_trajectory(path)
    file("".join(f"{step / 10:e}\n" for step in range(12)), "sequences/00/times.txt")
    read = read_trajectory(path)
    assert_allclose(read.stamps, np.arange(12) / 10)
    assert_allclose(read.poses.minus(POSES), 0, atol=1e-5)
    assert_allclose(np.linalg.det(read.poses.rotation), 1, atol=1e-12)
    with pytest.raises(InputError, match="line 1: 12 values, but not KITTI's"):
        read_trajectory(file(lines("{index} " * 12), "poses/00.txt"))


@pytest.mark.parametrize("row", ["{}.5 1.5 2 0.25", "{}.5,1.5,2,0.25", "{},5 1,5 2,0 0,25"])
def test_planar_rows_with_no_header(file, caplog, row):
    text = "\n".join(map(row.format, range(3)))
    assert_allclose(
        read_trajectory(file(text)).poses.minus(Pose.from_planar([1.5, 2, 0.25])), 0, atol=1e-12
    )
    assert "read as `stamp x y yaw`" in caplog.text
    with pytest.raises(InputError, match="needs one rotation"):
        read_trajectory(file("# stamp x y z\n" + text))


def test_real_planar_rows():
    path = real("motion/three_sensors/wheel.txt")
    assert_allclose(read_trajectory(path).poses.planar[:, :2], np.loadtxt(path)[:, 1:3])


@pytest.mark.parametrize("start", [0, 3 * 10**13, NANOSECONDS[0]])
def test_observations_and_photos_in_nanoseconds(file, start):
    stamps = [start + 50_000_000 * step for step in range(12)]
    table = file("stamp,feature,u,v\n" + "".join(f"{stamp},0,1,2\n" for stamp in stamps))
    photos = [file("", f"photos/{stamp}.png") for stamp in stamps]
    for found in (read_observations(table).stamp, [e.stamp for e in listed_photos(photos)]):
        assert_allclose(found, np.array(stamps) / 1e9, rtol=0, atol=1e-6)


@pytest.mark.parametrize("per_second", [10**3, 10**6])
def test_other_units_of_time_are_not_taken_for_nanoseconds(file, per_second):
    rows = "".join(f"{(1_700_000_000 + 2 * step) * per_second},0,0,0\n" for step in range(20))
    with pytest.raises(InputError, match="stamps are in seconds"):
        read_trajectory(file("stamp,x,y,yaw\n" + rows))


def test_a_map_may_have_keys_that_map_server_ignores(file, caplog):
    file("P2 2 1 255 0 255\n", "map.pgm")
    text = "image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n"
    assert read_map(file(text + "floor: 2\nzones: {a: 1}\n")).cells.tolist() == [[100, 0]]
    assert "ignored floor, zones" in caplog.text
    with pytest.raises(InputError, match=re.escape("did you mean 'negate'")):
        read_map(file(text + "negated: 1\n"))
