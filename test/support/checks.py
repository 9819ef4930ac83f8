"""Assertions on poses and derivatives."""

import numpy as np

from mirror_calibration.estimation.problem import numeric_jacobians
from mirror_calibration.geometry.pose import Pose

# A run compares a few thousand errors with their sigmas. One would pass 4 in about one run of ten.
MOST_SIGMAS = 5


def assert_close(pose, truth, millimetres, degrees):
    shift, turn = np.linalg.norm(pose.minus(truth).reshape(2, 3), axis=1)
    assert shift * 1e3 <= millimetres, f"{shift * 1e3:.3f} mm apart"
    assert np.degrees(turn) <= degrees, f"{np.degrees(turn):.4f} degrees apart"


def assert_jacobians(term, state):
    for analytic, numeric in zip(
        term.evaluate(state)[1], numeric_jacobians(term, state), strict=True
    ):
        np.testing.assert_allclose(analytic, numeric, atol=1e-5 * max(np.abs(numeric).max(), 1))


def random_poses(rng, *shape):
    return Pose.from_quaternion(rng.normal(size=(*shape, 3)), rng.normal(size=(*shape, 4)))
