"""A small sound file of every form that is read, each with the call that reads all of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import Bag
from mirror_calibration.formats.bag_robot import BagRobot, camera_labels
from mirror_calibration.formats.camera import camera_text, read_camera, read_projection, read_sensor
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.robot_poses import read_image_poses, read_pose_file
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.formats.urdf import read_urdf
from mirror_calibration.formats.view_images import INDEX_FILE, read_index
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.cli.rig_file import read_rig_file
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.target import Features, Target
from mirror_calibration.network.formats.bag import with_bag_map
from mirror_calibration.network.formats.occupancy_map import read_map
from mirror_calibration.network.formats.site import read_site
from mirror_calibration.network.site import Robot, Site
from mirror_calibration.sources.views import recorded_views
from support.bags import BagWriter, heic_bytes, video_packets

CAMERA = Camera(16, 16, 20, 20, 8, 8, distortion=(0.1, 0.01, 0, 0, 0))
GREY = np.arange(256, dtype=np.uint8).reshape(16, 16)
_POSE = "pose: {xyz: [0.1, 0.2, 0.3], rpy: [0, 0.1, 0]}\n"
_MATRIX = "[20, 0, 8, 0, 20, 8, 0, 0, 1]"
_RESULT = Result(
    "mirror", "weak", ["Few views."], 0.4,
    [Transform("base", "eye", Pose.identity(), np.eye(6), "weak")],
    {"p": np.ones(3)}, {"a.png": "blurred"}, {"views": 3},
)  # fmt: skip
_URDF = """<?xml version="1.0" encoding="UTF-8"?>
<robot name="r"{}><link name="base"/><link name="eye"/><link name="arm"/>{}
<joint name="a" type="revolute"><parent link="base"/><child link="arm"/><axis xyz="0 0 1"/></joint>
<joint name="e" type="fixed"><parent link="arm"/><child link="eye"/>
<origin xyz="{} 0 1" rpy="0 0.1 0"/></joint></robot>
"""


def _rows(form):
    return "".join(form.format(n=n, x=n / 10) + "\n" for n in range(1, 5))


CAMERAS = {
    "camera.yaml": camera_text(CAMERA),
    "opencv.yaml": "%YAML:1.0\n---\nimage_width: 16\nimage_height: 16\ncamera_matrix: !!opencv-matrix\n"
    f"  rows: 3\n  cols: 3\n  dt: d\n  data: {_MATRIX}\ndist_coeffs: [[0.1, 0, 0, 0, 0]]\n",
    "camera.ini": "[image]\nwidth\n16\nheight\n16\n[c]\ncamera matrix\n20 0 8\n0 20 8\n0 0 1\n"
    "distortion\n0.1 0 0 0 0\nprojection\n20 0 8 0\n0 20 8 0\n0 0 1 0\n",
    "camchain.yaml": "cam0:\n  camera_model: pinhole\n  intrinsics: [20, 20, 8, 8]\n"
    "  distortion_model: radtan\n  distortion_coeffs: [0.1, 0, 0, 0]\n  resolution: [16, 16]\n",
    "echo.yaml": "header:\n  frame_id: eye\nheight: 16\nwidth: 16\ndistortion_model: plumb_bob\n"
    f"d: [0.1, 0, 0, 0, 0]\nk: {_MATRIX}\nr: [1, 0, 0, 0, 1, 0, 0, 0, 1]\n"
    "p: [20, 0, 8, 0, 0, 20, 8, 0, 0, 0, 1, 0]\nbinning_x: 0\nbinning_y: 0\n"
    "roi:\n  x_offset: 0\n  y_offset: 0\n  height: 0\n  width: 0\n  do_rectify: false\n---\n",
}
TARGETS = {
    "board.yaml": f"type: chessboard\ninner_corners: [4, 3]\nsquare: 0.02\n{_POSE}"
    "pose_sigma: {xyz: 0.001, rpy: 0.005}\n",
    "charuco.yaml": "type: charuco\nsquares: [3, 3]\nsquare: 0.025\nmarker: 0.018\nids: [4, 5, 6, 7]\n"
    "dictionary: DICT_5X5_100\npose: {xyz: [0, 0, 1], facing: +x, up: +z, frame: arm}\n",
    "marks.yaml": "type: chessboard\ninner_corners: [4, 3]\nsquare: 0.02\npose:\n  mark_sigma: 0.001\n"
    "  marks: {A: [0, 0, 0.08], B: [0, 0.1, 0.08], C: [0, 0.1, 0], D: [0, 0, 0]}\n",
    "aprilgrid.yaml": "target_type: aprilgrid\ntagCols: 3\ntagRows: 2\ntagSize: 0.08\ntagSpacing: 0.3\n",
    "kalibr.yaml": "target_type: checkerboard\ntargetCols: 4\ntargetRows: 3\n"
    "colSpacingMeters: 0.03\nrowSpacingMeters: 0.03\n",
    "markers.yaml": "type: markers\ndictionary: DICT_4X4_50\nmarkers:\n"
    "  3: {size: 0.1, xyz: [0, 0, 0], rpy: [0, 0, 0]}\n  4: {size: 0.1, xyz: [1, 0, 0], rpy: [0, 0, 1]}\n",
    "features.yaml": "type: features\npoints: {a: [0, 0, 1]}\nlines: {b: [[0, 0, 0], [1, 0, 0]]}\n"
    "circles: {c: {center: [0, 0, 0], normal: [0, 0, 1], radius: 0.1}}\n",
}
TRAJECTORIES = {
    "tum.txt": "# stamp x y z qx qy qz qw\n" + _rows("{n}.5 {x} 0 0 0 0 0.6 0.8"),
    "planar.csv": "stamp,x,y,yaw,var_x,cov_xy,var_y,var_yaw\n" + _rows("{n},{x},0,{x},1,0,1,1"),
    "units.csv": "time [ms];x [mm];y [mm];yaw [deg]\n" + _rows("{n}00;{n},5;0;{n}"),
    "bare.txt": _rows("{n} {x} 0 {x}"),
    "euroc.csv": "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],"
    "q_RS_y [],q_RS_z []\n" + _rows("140363658{n}838555648,{x},0,0,1,0,0,0"),
    "kitti.txt": _rows("1 0 0 {x} 0 1 0 0 0 0 1 0"),
    "echo.csv": _rows("{n},500,odom,base_link,{x},0.0,0.0,0.0,0.0,0.0,1.0" + ",0.0" * 78),
}
SITE = {
    "site.yaml": "map: map.yaml\nrobot:\n  target: board.yaml\n  camera: camera.yaml\n"
    "  camera_pose: result.yaml\n  markers: markers.yaml\ncameras:\n"
    "  hall: {camera: camera.yaml, marker: 3, marker_offset: [0, 0, 0.1], namespace: h}\n"
}
RIG = {
    "rig.yaml": "targets: {board: board.yaml}\ncameras: {left: camera.yaml, right: {camera_frame: r}}\n"
    "recordings:\n- {camera: left, target: board, mirrors: 1, observations: observations.csv}\n"
    "- {camera: right, target: board, mirrors: 0, bag: photo.png, image_topic: /i}\n"
}
OBSERVATIONS = "image,feature,u,v,stamp,placement,camera\n" + _rows('"a b",{n},{x},2,1.5,p,c')


@dataclass(frozen=True)
class Specimen:
    family: str
    file: Path
    read: Callable[[Path], object]
    is_text: bool = True


def read_camera_file(path):
    for read in (read_sensor, read_projection):
        with suppress(InputError):
            read(path)
    return read_camera(path)


def _read_target(path):
    target = read_target(path)
    return target.points, target_text(target)


def _read_urdf(path):
    return [joint.pose(0.1) for joint in read_urdf(path).joints.values()]


def text_specimens(folder):
    xacro = ' xmlns:xacro="http://www.ros.org/wiki/xacro"', '<xacro:property name="a" value="2"/>'
    families = {
        "camera": (read_camera_file, CAMERAS),
        "target": (_read_target, TARGETS),
        "trajectory": (read_trajectory, TRAJECTORIES),
        "observations": (read_observations, {"observations.csv": OBSERVATIONS}),
        "poses by image": (
            lambda path: dict(read_image_poses(path)),
            {"hand.csv": "image,x,y,z,rx,ry,rz\n" + _rows("{n}.png,{x},0,0,0,{x},0")},
        ),
        "seeds": (
            lambda path: read_seeds(path, CAMERA, None),
            {"seeds.csv": "feature,u,v\n" + _rows("{n}.0,{n},{x}")},
        ),
        "index of images": (
            lambda path: read_index([path.parent]),
            {INDEX_FILE: "file,image,stamp,placement\n" + _rows("photo.png,{n},{x},p")},
        ),
        "result": (read_result, {"result.yaml": result_text(_RESULT)}),
        "pose": (read_pose_file, {"pose.yaml": "xyz: [0, 0, 1]\nquaternion_xyzw: [0, 0, 0, 1]\n"}),
        "URDF and xacro": (
            _read_urdf,
            {"r.urdf": _URDF.format("", "", 2), "r.xacro": _URDF.format(*xacro, 2)},
        ),
        "map": (
            read_map,
            {
                "map.yaml": "image: photo.png\nresolution: 0.05\norigin: [1, 2, 0.1]\nnegate: 0\n"
                "mode: scale\noccupied_thresh: 0.65\nfree_thresh: 0.2\n"
            },
        ),
        "site": (read_site, SITE),
        "rig": (read_rig_file, RIG),
    }
    (folder / "photo.png").write_bytes(png_bytes(GREY))
    (folder / "kitti_times.txt").write_text(_rows("{x}"))
    specimens = []
    for family, (read, texts) in families.items():
        for name, text in texts.items():
            (folder / name).write_text(text)
            specimens.append(Specimen(family, folder / name, read))
    return specimens


def photo_specimens(folder):
    contents = {kind: cv2.imencode(kind, GREY)[1].tobytes() for kind in (".png", ".jpg", ".pgm")}
    if find_spec("pillow_heif"):
        contents[".heic"] = heic_bytes(np.dstack([GREY] * 3), 6)
    for kind, content in contents.items():
        (folder / f"specimen{kind}").write_bytes(content)
    return [Specimen("photo", folder / f"specimen{kind}", read_photo, False) for kind in contents]


def _record(path, form, compression):
    with BagWriter(path, form, compression) as bag:
        bag.grid(1, np.eye(3, dtype=np.int8))
        for stamp in (1, 2, 3):
            bag.camera_info("/c/camera_info", stamp, CAMERA)
            bag.image("/c/image", stamp, GREY)
            bag.compressed("/c/image/compressed", stamp, "png", png_bytes(GREY))
            bag.pose_stamped("/pose", stamp, (stamp, 0, 0))
            bag.transform(stamp, "base", (stamp, 0, 0))
            bag.observations("/c/observations", stamp, "7", (1, 2))
        for number, packet in video_packets([GREY] * 3) if find_spec("av") else ():
            bag.compressed("/c/video", number + 1, "h264", packet)


def read_bag(path):
    """As the commands do. One topic's error does not keep the others from being read."""
    site, errors = Site(Robot(Target(Features())), {}), []
    with Bag(path) as bag:
        jobs = [
            lambda: BagRobot(bag, "/pose").tf,
            lambda: with_bag_map(bag, site, None),
            lambda: bag.trajectory(bag.choose(["PoseStamped"], None, "")),
            lambda: bag.camera("/c/image"),
            lambda: camera_labels(bag, "/c/image", None),
            lambda: [
                list(recorded_views(bag, t, lambda _: CAMERA)) for t in bag.observation_topics()
            ],
            *(lambda t=topic: list(bag.frames(t, CAMERA).frames) for topic in bag.image_topics),
        ]
        for job in jobs:
            try:
                job()
            except InputError as error:
                errors.append(error)
    if errors:
        raise errors[0]


def bag_specimens(folder):
    """Each also as a killed recorder leaves it: with no index or end."""
    specimens = []
    for form, compressions in {
        "mcap": (None, "STORAGE", "MESSAGE", "FILE"),
        "sqlite3": (None, "MESSAGE", "FILE"),
        "ros1": (None, "LZ4", "BZ2"),
    }.items():
        for compression in compressions:
            path = folder / f"{form}_{compression}{'.bag' * (form == 'ros1')}"
            _record(path, form, compression)
            file = path if form == "ros1" else next(path.glob(f"{form}*"))
            specimens.append(Specimen(f"{form} bag", file, lambda _, p=path: read_bag(p), False))
            if form != "sqlite3" and compression != "FILE":
                cut = folder / f"cut_{file.name}"
                cut.write_bytes(file.read_bytes()[:-20])
                specimens.append(Specimen(f"{form} bag, cut short", cut, read_bag, False))
    metadata = folder / "mcap_MESSAGE/metadata.yaml"
    return [*specimens, Specimen("metadata.yaml", metadata, read_bag)]
