"""Markers whose places are unknown or only measured: finding where they hang."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.problem import Linearization, Poses, State, Term
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, group_medians, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.measurement.chain import carry
from mirror_calibration.model.target import Markers, Target
from mirror_calibration.motion.views import TargetViews, scene_to_camera

LAYOUT = "layout"  # a block (M, 6): each marker's shift, and its turn about its centre
# Shares of the range and of a step, and a loss so wide that a revisit closes the loop.
_RANGE_ERROR, _STEP_ERROR, _CAUCHY = 0.03, 0.05, 10.0
_COMPARED_SIGHTINGS = 30
_OTHER_TILT = 0.3  # radians


def place_markers(
    views: TargetViews,
    state: State,
    steps: Term,
    others: Sequence[Term],
    reported: Floats,
    fixed: Mapping[str, ArrayLike],
) -> State:
    """From bases along the odometry, whose steps (V - 1, 3) are `reported`, to a whole state.

    A small marker shows where its centre is far better than how it is turned. So the path is fitted
    to the centres, and each marker is then turned as most of its views agree.
    """
    (view, body), seen = views.sightings, views.hypotheses[0]
    count, centres = int(body.max()) + 1, seen.xyz[:, 0]
    stages = scene_to_camera(view, body)

    def in_world(state: State) -> Pose:
        bases = state["bases"].value
        return (Pose.from_rpy(bases[:, :3], bases[:, 3:]) @ state["mount"].value)[view, None] @ seen

    def evaluate(state: State) -> Linearization:
        modelled, through_stages = carry(state, np.zeros_like(centres), stages)
        return modelled - centres, through_stages(np.tile(np.eye(3), (len(view), 1, 1)))

    places = np.column_stack([group_medians(x, body, count) for x in in_world(state).xyz[:, 0].T])
    state = {**state, "scene": Poses(Pose(np.tile(np.eye(3), (count, 1, 1)), places))}
    shifts, turns = norm(reported[:, :2]), np.abs(reported[:, 2])
    sizes = np.column_stack([shifts, shifts, turns])
    links = [link for stage in stages for link in stage.links]
    terms = [
        Term(links, evaluate, cauchy=_CAUCHY, sigma=_RANGE_ERROR * norm(centres)[:, None]),
        replace(steps, cauchy=_CAUCHY, sigma=_STEP_ERROR * (sizes + sizes.mean(axis=0))),
        *others,
    ]
    level = np.logical_or(fixed["bases"], [False, False, True, True, True, False])
    held = {**fixed, "bases": level, "scene": np.arange(6) >= 3}
    state = solve(state, terms, fixed=held, max_iterations=30, tolerance=0.5).state
    rotations = in_world(state).rotation
    agreed = np.array([_medoid(rotations[body == index]) for index in range(count)])
    return {**state, "scene": Poses(replace(state["scene"].value, rotation=agreed))}


def _medoid(rotations: Floats) -> Floats:
    """Of PnP candidates (S, K), the best first. A marker's false tilt changes with the view."""
    some = rotations[:: 1 + len(rotations) // _COMPARED_SIGHTINGS]
    tried = some[:, :2].reshape(-1, 3, 3)
    angles = np.minimum(angle_between(tried[:, None, None], some), _OTHER_TILT)
    return tried[(angles.min(axis=2) + angles[..., 0] / 4).sum(axis=1).argmin()]


def found_layout(target: Target, views: TargetViews, state: State) -> tuple[Target, Pose] | None:
    """The target with its markers where the fit has them, and its frame in the world; or None if
    the fit left them as they were. Markers that had no places are given in the first one's frame."""
    pattern, scene = target.pattern, state["scene"].value
    if not isinstance(pattern, Markers) or not (views.loose or LAYOUT in state):
        return None
    numbers = np.array(list(pattern.markers))[views.markers].tolist()
    typed = Pose.stack([pattern.markers[number].target_T_marker for number in numbers])
    if views.loose:
        poses = scene @ replace(typed, xyz=0 * typed.xyz)
        frame, target, markers = poses[0], Target(pattern), {}
        poses = frame.inverse() @ poses
    else:
        centre = np.mean(list(target.points.values()), axis=0)
        frame, markers = scene[0] @ Pose(np.eye(3), -centre), dict(pattern.markers)
        poses = typed.perturbed(state[LAYOUT].value)
    for index, number in enumerate(numbers):
        markers[number] = replace(pattern.markers[number], target_T_marker=poses[index])
    return replace(target, pattern=replace(pattern, markers=markers)), frame
