"""Slips and jitter in the odometry of a drive before a mirror."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.drive_scenes import NOISE, error_and_sigma, short_drive, solved

from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.simulation.drive import EXACT_ODOMETRY
from mirror_calibration.mirror.simulation.household import Defects

IDEAL_MIRROR = {"defects": Defects().only(), "errors": EXACT_ODOMETRY}


@pytest.mark.parametrize("words", ["centimetres", "inverse"])
def test_a_slip_is_named(rng, words):
    scene = short_drive(rng, views=30, **IDEAL_MIRROR)
    poses = scene.odometry.poses
    typed = poses.inverse() if words == "inverse" else replace(poses, xyz=100 * poses.xyz)
    odometry = replace(scene.odometry, poses=typed)
    done = solved(scene, scene.observe(rng, NOISE), MirrorOptions(ideal=True), odometry=odometry)
    assert words in done.result.reasons[0]


def test_jitter_does_not_shrink_the_scales(rng):
    scene = short_drive(rng, views=150, rate=4.0, **IDEAL_MIRROR)
    stamps = scene.odometry.stamps
    late = scene.odometry.at(stamps + rng.normal(0, 0.04, len(stamps)))
    done = solved(scene, scene.observe(rng, NOISE), odometry=replace(scene.odometry, poses=late))
    error, sigma = error_and_sigma(done, scene)
    assert (np.abs(error) < MAX_SIGMAS * sigma).all()
    for name in ("turn_scale", "distance_scale"):
        assert done.result.details["odometry"][name]["value"] == pytest.approx(1, abs=0.015)
