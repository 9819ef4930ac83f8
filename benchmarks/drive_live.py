"""A drive from rendered images through the tracker, solver and publisher, with no number typed."""

import tempfile
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from benchmarks.tools import table
from mirror_calibration.formats.result import read_result
from mirror_calibration.mirror.simulation.drive import drive_scene
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.simulation.isolation import keep_to_this_machine
from mirror_calibration.simulation.rendering import with_noise
from mirror_calibration.tracking.tracker import TargetTracker

SEEDS = range(5)


def row(ros, folder, seed):
    from support.live_drive import DrivenRobot

    rng = np.random.default_rng(seed)
    robot = DrivenRobot(ros, drive_scene(rng), folder)
    robot.start_solver(floor_target=robot.files["floor_target"])
    ros.start("tracker", **robot.files)
    ros.start("publisher", listen_seconds=0)
    robot.drive()
    robot.show(rng)
    reply = ros.call("/solver/solve")
    assert reply.success, reply.message
    tree = ros.static_tree()
    ros.wait(lambda: tree.ancestry("optical") == ["optical", "base_link"])
    result = read_result(robot.out)
    error = tree.lookup("base_link", "optical").minus(robot.scene.views.base_T_camera)
    return (
        seed,
        result.details["driven_views"],
        result.verdict,
        1e3 * np.linalg.norm(error[:3]),
        1e3 * abs(error[2]),
        np.degrees(np.linalg.norm(error[3:5])),
        np.degrees(abs(error[5])),
        np.abs(error / result.transforms[0].sigma).max(),
    )


def rows():
    from support.ros import Ros

    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            ros = Ros(Path(folder))
            try:
                yield row(ros, Path(folder), seed)
            finally:
                ros.close()


def sheet_reach():
    """The furthest of steps of 5 cm, up to which the sheet is read without a miss."""
    rng = np.random.default_rng(0)
    scene = drive_scene(rng, 1, route=lambda t: (0 * t, 0 * t))
    lens = (scene.ride.at(scene.views.stamps)[0] @ scene.views.base_T_camera).xyz
    tracker = TargetTracker(scene.camera, scene.sheet, 0)

    def is_read(height, ahead):
        corner = lens + np.array([ahead + 0.03, 0.35 * ahead + 0.1, -height])
        moved = replace(scene, world_T_sheet=replace(scene.world_T_sheet, xyz=corner))
        return tracker.detect(with_noise(drive_renderer(moved).render(0), rng))

    for height in (0.12, 0.25, 0.45):
        distances = np.arange(2 * height + 0.1, 2, 0.05)
        yield height, max(takewhile(partial(is_read, height), distances), default=np.nan)


def main():
    keep_to_this_machine()
    errors = ["position (mm)", "of that, z", "tilt (deg)", "yaw (deg)", "worst axis (sigmas)"]
    table(["seed", "views", "verdict", *errors], rows())
    table(["camera's height (m)", "the sheet is read to (m ahead)"], sheet_reach())
