"""Each usual slip is undone by its own variant, and only a far better fit names one."""

from dataclasses import replace

import numpy as np
import pytest

from mirror_calibration.estimation.slips import UNITS, slip_that_fits, usual_slips
from mirror_calibration.geometry.pose import Pose

SLIPS = {
    "centimetres": lambda p: replace(p, xyz=100 * p.xyz),
    "millimetres": lambda p: replace(p, xyz=1000 * p.xyz),
    "degrees": lambda p: Pose.from_rpy(p.xyz, np.degrees(p.rpy)),
    "w, x, y, z": lambda p: Pose.from_quaternion(p.xyz, np.roll(p.quaternion, 1, axis=-1)),
    "inverse": Pose.inverse,
}


@pytest.mark.parametrize("shape", [(3,), (5, 3)])
@pytest.mark.parametrize("words", SLIPS)
def test_the_slip_that_was_made_is_named(rng, words, shape):
    meant = Pose.from_rpy(rng.normal(size=shape), rng.uniform(-0.02, 0.02, shape))

    def misfit(poses):
        return 1e-6 + np.abs(poses.minus(meant)).max()

    typed = SLIPS[words](meant)
    slip = slip_that_fits(usual_slips(typed, "the pose"), misfit, misfit(typed))
    assert words in slip.finding
    assert misfit(slip.poses) < 1e-5
    assert slip_that_fits(usual_slips(meant, "the pose"), misfit, misfit(meant)) is None


def test_slips_that_change_nothing_are_not_tried():
    assert usual_slips(Pose.identity(), "the pose", [UNITS]) == []
