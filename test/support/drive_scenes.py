"""Drives before a fixed mirror, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive import DriveOptions, calibrate_drive
from mirror_calibration.mirror.simulation.drive import drive_scene, weaving
from mirror_calibration.mirror.simulation.household import household_scene

NOISE = 0.1  # pixels


def short_drive(rng, **settings):
    """The usual 6 m, in few views that are too far apart to be a video."""
    route = weaving(rng, 0.1)
    return drive_scene(
        rng, **{"views": 60, "rate": 1.0, "route": route, "readout": (0, 0)} | settings
    )


def solved(scene, observations, options=None, drive=None, *, odometry=None, sheet=False):
    """With the target's height given, unless the `sheet` or other options of the `drive` are."""
    drive = drive or DriveOptions(target_height=None if sheet else scene.target_height)
    return calibrate_drive(
        scene.camera, scene.target, observations, odometry or scene.odometry,
        options or MirrorOptions(), drive, scene.sheet if sheet else None,
    )  # fmt: skip


def hand_held(rng, scene, count, first_stamp=np.nan):
    """Views of the same robot in another mirror, a second apart."""
    hand, own = household_scene(rng, count), scene.views
    layout = replace(hand.layout, base_T_camera=own.base_T_camera)
    hand = replace(hand, layout=layout, true_camera=own.true_camera, printed=own.printed)
    seen = hand.observe(rng, NOISE)
    return replace(seen, stamp=first_stamp + np.unique(seen.image, return_inverse=True)[1])


def error_and_sigma(calibration, scene):
    transform = calibration.result.transforms[0]
    return transform.pose.minus(scene.views.base_T_camera), transform.sigma
