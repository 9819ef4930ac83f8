"""A target's pose as someone with a ruler would give it."""

import numpy as np

from mirror_calibration.estimation.marks import ORIGIN_SIGMA, READING_SIGMA, with_marks
from mirror_calibration.model.marks import Marks, nearest_direction
from mirror_calibration.model.target import Target, datum_marks


def measured_by_marks(target: Target, rng: np.random.Generator) -> Target:
    """Its datum marks, or else its points, each read with noise from an origin that is a little off."""
    pose, origin = target.parent_T_target, rng.normal(0, ORIGIN_SIGMA, 3)
    places = {
        name: (pose.apply(point) + origin + rng.normal(0, READING_SIGMA, 3)).round(4)
        for name, point in (datum_marks(target.pattern) or target.points).items()
    }
    facing, up = (nearest_direction(-pose.rotation[:, axis]) for axis in (2, 1))
    return with_marks(target, Marks(places, facing, up))
