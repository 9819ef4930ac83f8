"""The motion method on KITTI's trajectories, on a robot's three sensors, and on the photos of a cube."""

import time

import numpy as np
from support.data import ABSENT, DATA
from support.motion import loop_of_three_sensors

from benchmarks.tools import table
from mirror_calibration.formats.images import read_photo
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, exp
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.motion import calibrate_from_poses
from mirror_calibration.motion.view_estimate import steadiest_axis
from mirror_calibration.motion.views import scene_views
from mirror_calibration.tracking.corner import CornerTracker


def kitti() -> None:
    folder = DATA / "motion/kitti"
    camera = read_trajectory(folder / "KeyFrameTrajectory_TUM_Format.txt")
    result = calibrate_from_poses(camera, read_trajectory(folder / "traj_HDL_aft_opt.csv")).result
    reference = Pose.from_quaternion([0.334, -0.005, -0.076], [-0.499, 0.504, -0.497, 0.500])
    (transform,) = result.transforms
    rows = np.array([transform.pose.minus(reference), transform.sigma])
    rows = np.hstack([rows[:, :2], np.degrees(rows[:, 3:])])
    print(f"KITTI: {result.verdict}, {np.linalg.norm(rows[0, 2:]):.2f} degrees off\n")
    table(
        ["", "x (m)", "y (m)", "about x (degrees)", "about y", "about z"],
        [["miss", *rows[0]], ["sigma", *rows[1]]],
    )


def three_sensors() -> None:
    gap, sigma, verdicts = loop_of_three_sensors(DATA / "motion/three_sensors")
    rows = np.array([gap, sigma])[:, [0, 1, 5]] * [1e3, 1e3, 180 / np.pi]
    print("Three sensors:", *verdicts, "\n")
    table(["", "x (mm)", "y (mm)", "yaw (degrees)"], [["gap", *rows[0]], ["sigma", *rows[1]]])


def cube() -> None:
    folder = DATA / "motion/cube"
    camera = Camera(640, 480, 547.7367575, 542.0744058, 338.7036994, 234.5083345)
    photos = [read_photo(path) for path in sorted((folder / "cube").iterdir())]
    tracker, began = CornerTracker(camera), time.process_time()
    found = {number: seen for number, photo in enumerate(photos) if (seen := tracker.track(photo))}
    each = (time.process_time() - began) / len(photos)
    views = [Observations.of_image(str(n), seen.features, seen.pixels) for n, seen in found.items()]
    rows = Observations.concatenate(views)
    hypotheses = scene_views(camera, Target(Corner()), rows, np.zeros(len(views))).hypotheses
    first = hypotheses[0][0, 0]
    box = hypotheses[int((first.xyz @ first.rotation).sum() < 0)].rotation  # its edges run away
    axis, in_corner, _ = steadiest_axis(box, np.array([0, -1.0, 0]))
    normal = exp(np.loadtxt(folder / "cube.0.pos")[3:])[:, 2]
    print(f"Cube: found in photos {list(found)} of {len(photos)}, {each * 1e3:.0f} ms each\n")
    table(
        ["largest turn (degrees)", "axis from the desk's normal", "from the upright edge"],
        [
            np.degrees(
                [
                    angle_between(box[0], box).max(),
                    np.arccos(abs(axis @ normal)),
                    np.arccos(np.abs(in_corner).max()),
                ]
            ).tolist()
        ],
    )


def main() -> None:
    if not (DATA / "motion").is_dir():
        print(f"The real data {ABSENT}.\n")
        return
    kitti()
    three_sensors()
    cube()
