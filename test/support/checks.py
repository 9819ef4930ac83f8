"""Assertions on poses and derivatives."""

import numpy as np

from mirror_calibration.geometry.pose import Pose

# A run compares a few thousand errors with their sigmas. One would pass 4 in about one run of ten.
MAX_SIGMAS = 5


def assert_close(pose, truth, millimetres, degrees):
    shift, turn = np.linalg.norm(pose.minus(truth).reshape(2, 3), axis=1)
    assert shift * 1e3 <= millimetres, f"{shift * 1e3:.3f} mm apart"
    assert np.degrees(turn) <= degrees, f"{np.degrees(turn):.4f} degrees apart"


def numeric_jacobians(term, state, step=1e-6):
    """Central differences in the shape of the term's Jacobians, to check them by."""
    result = []
    for name, index in term.links:
        block = state[name]
        jacobian = np.zeros((*term.evaluate(state)[0].shape, block.shape[1]))
        for element in np.unique(index):
            for axis in range(block.shape[1]):
                change = np.zeros(block.shape)
                change[element, axis] = step
                ahead = term.evaluate({**state, name: block.plus(change)})[0]
                behind = term.evaluate({**state, name: block.plus(-change)})[0]
                rows = index == element
                jacobian[rows, :, axis] = (ahead - behind)[rows] / (2 * step)
        result.append(jacobian)
    return result


def assert_jacobians(term, state):
    for analytic, numeric in zip(
        term.evaluate(state)[1], numeric_jacobians(term, state), strict=True
    ):
        np.testing.assert_allclose(analytic, numeric, atol=1e-5 * max(np.abs(numeric).max(), 1))


def random_poses(rng, *shape):
    return Pose.from_quaternion(rng.normal(size=(*shape, 3)), rng.normal(size=(*shape, 4)))
