"""What a command knows of the robot: a bag's tf and `robot_description`, and `--urdf`."""

import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import path
from mirror_calibration.errors import InputError
from mirror_calibration.formats.urdf import read_urdf
from mirror_calibration.model.camera_frame import CameraFrame, Labels
from mirror_calibration.model.result import CAMERA_FRAME, Result
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.report.attachment import fixed_edges
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import on_robot

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag


def add_robot_arguments(parser: ArgumentParser, *, urdf: bool = True) -> None:
    group = parser.add_argument_group("the robot's frames; a bag's by default")
    if urdf:
        group.add_argument(
            "--urdf", type=path, metavar="FILE", help="to get the camera's joint and its origin"
        )
    else:
        parser.set_defaults(urdf=None)
    group.add_argument(
        "--tf-namespace", metavar="NAME", help="where the bag has the tf of several robots"
    )


def read_robot(args: Namespace, bag: "Bag | None" = None, topic: str = "") -> Robot:
    """In a bag, the robot that publishes `topic`."""
    urdf = read_urdf(args.urdf) if args.urdf else None
    robot = Robot(urdf=urdf)
    if bag:
        from mirror_calibration.formats.bag_robot import BagRobot

        recorded = BagRobot(bag, topic, args.tf_namespace)
        robot = Robot(recorded.tf, urdf or recorded.urdf)
    if urdf and args.base_frame not in robot.frames():
        raise InputError(
            f"{urdf.named(args.urdf)}: has no link {args.base_frame!r}; give --base-frame"
        )
    return robot


def with_default_frame(args: Namespace, labels: Labels, robot: Robot) -> Labels:
    """Photos name no frame, but a URDF with one camera does."""
    if not args.urdf or not robot.urdf or labels.frame or CAMERA_FRAME in robot.urdf.joints:
        return labels
    links = [link for link in robot.urdf.joints if "optical" in link.lower()]
    links = links or [link for link in robot.urdf.joints if "cam" in link.lower()]
    if len(links) != 1:
        raise InputError(
            f"{robot.urdf.named(args.urdf)}: name this camera's optical frame with --camera-frame, from "
            f"{', '.join((links or list(robot.urdf.joints))[:12]) or 'a URDF that has joints'}"
        )
    return replace(labels, image=links[0])


def placed(args: Namespace, outcome: Outcome, robot: Robot, frame: CameraFrame) -> Outcome:
    """With the joint to set, and the way to broadcast it."""
    result = on_robot(outcome.result, robot, frame)
    if args.urdf and robot.urdf and robot.urdf.unexpanded:
        result = result.with_notes(f"{args.urdf} is {robot.urdf.unexpanded}.")
    if args.urdf and result.transforms and not _joins(robot.frames(), result):
        result = result.with_notes(
            f"{args.urdf} does not join {frame.name} to {result.transforms[0].parent}. If the driver "
            "publishes that frame, run `mirror-calibration urdf` with --link and --optical-in-link."
        )
    return replace(outcome, result=not_broadcast(args, result, robot.frames()))


def not_broadcast(args: Namespace, result: Result, tree: TransformTree) -> Result:
    if not fixed_edges(result) or result.details.get("target_pose_given") is False:
        return result
    launch = (
        f"ros2 launch mirror_calibration publish.launch.xml result:={shlex.quote(str(args.out))}"
    )
    how = "Put the origin in the URDF." if _joins(tree, result) else f"To broadcast it: {launch}"
    return result.with_details(broadcast={"why": f"this ran offline. {how}"})


def _joins(tree: TransformTree, result: Result) -> bool:
    return any(edge.child in tree.connected(edge.parent) for edge in fixed_edges(result))
