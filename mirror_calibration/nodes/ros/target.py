"""A target whose pose is given against a frame that a node hears of later."""

from collections.abc import Callable

from mirror_calibration.errors import InputError
from mirror_calibration.model.target import Target
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.target_frame import place_target


def follow_frame(
    node: BaseNode, target: Target, robot: Callable[[], Robot], parent: str
) -> tuple[Target, bool]:
    """The target, and whether its pose is now in `parent`. If not, the node has a problem."""
    if not target.as_typed.pose_frame:
        return target, True
    try:
        target, problem = place_target(target, robot(), parent), None
    except InputError as error:
        problem = f"No pose can be given: {error}."
    node.problem("target frame", problem, "Waiting for the target's frame: see the terminal.")
    return target, not problem
