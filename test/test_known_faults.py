"""Scenes on which a method is known to go wrong. Each seed is fixed, since it is the example.

The tests of the methods assert how rare these are. When one is mended, its test here says so.
"""

import numpy as np
import pytest
from support import network

from mirror_calibration.network.simulation import (
    POINT,
    Conditions,
    network_scene,
    robot_with,
    single_pass,
)


def known(fault):
    return pytest.mark.xfail(reason=fault, raises=AssertionError, strict=True)


@known("network's sigma is too small after a pass that is all but straight")
def test_sigma_covers_a_pass_that_sways_by_three_centimetres():
    rng = np.random.default_rng(3001)
    scene = single_pass(rng, sway=0.03)
    result = network.solved(scene.record(rng, Conditions()), wall_sigma=0)
    assert not result.transforms or np.abs(np.divide(*scene.errors(result))).max() < 5


@known("network can find no pose for a straight pass that the robot's view settles")
def test_a_straight_pass_seen_both_ways_is_solved():
    rng = np.random.default_rng(3000)
    scene = single_pass(rng, robot_with(POINT, two_way=True))
    assert network.solved(scene.record(rng, Conditions()), wall_sigma=0).transforms


@known("network's sigma can be too small after a short drive with no stated covariance")
def test_sigma_covers_a_short_drive():
    rng = np.random.default_rng(4000)
    scene = network_scene(rng, 2, robot=robot_with(POINT, two_way=True))
    result = network.solved(scene.record(rng, Conditions(stated=False)), wall_sigma=0)
    assert np.abs(np.divide(*scene.errors(result))).max() < 5
