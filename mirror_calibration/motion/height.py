"""The one number that driving cannot show, from wherever else it is known."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import AXES, Transform
from mirror_calibration.model.target import Target
from mirror_calibration.motion.bundle import Scene
from mirror_calibration.motion.options import MotionOptions
from mirror_calibration.motion.solution import MotionSolution

_UNKNOWN_SIGMA = 1.0  # metres
_MAX_SLOPE = 0.05  # rise over the target's size: more than a floor and the fit's error give
_NOT_ON_FLOOR = Finding(
    "not_on_floor",
    "The target was said to lie on the floor, but it is {}. Lay it flat on the floor, or give the "
    "height instead.",
)


@dataclass(frozen=True)
class Height:
    value: float
    sigma: float
    note: str


def given_height(options: MotionOptions) -> Height | None:
    if options.height is None:
        return None
    value, source = options.height, options.height_source
    note = f"The height of {value:.4f} m is not measured: it is from {source}."
    return Height(value, options.height_sigma, note)


def floor_height(
    target: Target, scene: Scene, scale_sigma: float, options: MotionOptions
) -> Height:
    """From a flat target that lies on the floor, or a corner whose vertex is on it."""
    below = -float(scene.base_T_scene.xyz[2])
    base = options.base_height or 0.0
    points = np.array(list(target.points.values()) or [np.zeros(3)])
    rise = np.ptp(points @ scene.base_T_scene.rotation[2])
    if below <= 0 or rise > _MAX_SLOPE * np.linalg.norm(np.ptp(points, axis=0)):
        where = "above the camera" if below <= 0 else f"{rise * 1e3:.0f} mm out of level"
        raise UndeterminedError(_NOT_ON_FLOOR.format(where))
    return Height(
        below - base,
        float(np.hypot(scene.height_sigma, scale_sigma * below)),
        f"The height is from the target on the floor, {below:.4f} m below the camera, with "
        f"{options.base_frame} taken to be {base:g} m above the floor.",
    )


def mounted(
    solution: MotionSolution, base_R_level: Floats, height: Height | None, options: MotionOptions
) -> tuple[Transform, str]:
    """The camera in the base frame, and a note on its height."""
    mount = Pose(base_R_level, np.zeros(3)) @ solution.mount
    turn = np.kron(np.eye(2), base_R_level)
    covariance = turn @ solution.covariance @ turn.T
    covariance[:3, :3] += np.outer(mount.xyz, mount.xyz) * solution.scale_sigma**2
    vertical = int(np.abs(base_R_level[:, 2]).argmax())
    up = np.append(base_R_level[:, 2] / base_R_level[vertical, 2], np.zeros(3))
    slide = np.eye(6) - np.outer(up, np.eye(6)[vertical])
    value, sigma = (height.value, height.sigma) if height else (0.0, _UNKNOWN_SIGMA)
    transform = Transform(
        options.base_frame,
        options.camera_frame,
        mount.perturbed(up * (value - mount.xyz[vertical])),
        slide @ covariance @ slide.T + np.outer(up, up) * sigma**2,
        unobserved=() if height else (AXES[vertical],),
    )
    return transform, height.note if height else (
        f"Driving cannot show the height, so {AXES[vertical]} is written as 0 and the transform is "
        "not broadcast. Give the height (--height, or the parameter height), or lay the target on "
        "the floor (--target-on-floor, target_on_floor)."
    )
