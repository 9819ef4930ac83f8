"""Where to drive next. No sigmas are known before the solve, so it goes by the passes alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.report.advice import Advice

_IMAGES = 30
_BREADTH = 0.1  # metres, RMS from the best line: a straight pass leaves a camera free to turn


def coverage(poses: Trajectory, stamps: Floats) -> float:
    """From 0 to 1, for a camera that saw the robot at these stamps."""
    if len(stamps) < 3:
        return 0.0
    places = poses.at(stamps).xyz[:, :2]
    breadth = np.sqrt(max(np.linalg.eigvalsh(np.cov(places.T))[0], 0.0))
    return float(min(len(stamps) / _IMAGES, 1) + min(breadth / _BREADTH, 1)) / 2


def site_advice(covered: Mapping[str, float], seeing: Sequence[str], images: int) -> Advice:
    """`covered` is each fixed camera's `coverage`, and `seeing` are those that see the robot now."""
    lacking = [name for name, share in covered.items() if share < 1]
    if not lacking:
        return Advice("Every camera is covered: solve now.", images, "ready", service="solve")
    here = [name for name in lacking if name in seeing]
    instruction = (
        f"Weave about in the view of {here[0]}."
        if here
        else f"Drive into the view of {lacking[0]}."
    )
    progress = float(np.mean(list(covered.values())))
    return Advice(instruction, images, progress=progress, done=len(covered) - len(lacking))
