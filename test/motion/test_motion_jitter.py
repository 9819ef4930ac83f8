"""Noise in the odometry's steps must not shrink what is fitted to them."""

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.motion import misses
from support.motion_defects import Defects, flawed_drive

from mirror_calibration.geometry.low_pass import low_pass
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.measurement.smoothing import denoised
from mirror_calibration.motion import MotionOptions
from mirror_calibration.motion.simulation.scene import roaming_scene


@pytest.mark.parametrize(("source", "rate"), [("stereo poses", 20), ("board", 8)])
@pytest.mark.parametrize("whose", ["jitter", "camera_jitter"])
def test_jitter_leaves_the_scales_and_the_mounting_alone(rng, source, rate, whose):
    defects = Defects(pixel_noise=0.1, slip=0.001, slam_noise=0.002, **{whose: 0.02})
    drive = flawed_drive(rng, source, defects, rate)
    result = drive.solved(MotionOptions(focal_sigma=0, print_sigma=0, floor_sigma=0)).result
    assert np.abs(misses(result, drive.mount)).max() < MAX_SIGMAS
    for name, right in {"turn_scale": 1, "distance_scale": 1, "drift": 0}.items():
        found = result.details["odometry"][name]
        assert abs(found["value"] - right) < min(MAX_SIGMAS * found["sigma"], 0.02), name


def test_clean_odometry_is_left_as_it_is(rng):
    bases = roaming_scene(rng).bases
    odometry, values = Odometry(bases), corrections()
    path = odometry.path(bases.stamps, values)
    after = denoised(odometry, bases.stamps, values, path).path(bases.stamps, values)
    np.testing.assert_array_equal(after.position, path.position)


def test_the_filter_keeps_slow_motion_and_jumps_at_uneven_times(rng):
    times = np.cumsum(rng.uniform(0.01, 0.03, 2000))
    clean = np.exp(0.5j * times) + 5 * (times > 20)
    smooth = low_pass(times, clean + rng.normal(0, 0.01, 2000), 5)
    assert np.sqrt(np.mean(np.abs(smooth - clean) ** 2)) < 0.005
