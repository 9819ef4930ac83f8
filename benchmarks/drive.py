"""Accuracy, honesty and growth of a drive before a fixed mirror."""

import numpy as np
from support.drive_scenes import NOISE, error_and_sigma, solved

from benchmarks.tools import best_time, in_new_process, table
from mirror_calibration.mirror.simulation.drive import OdometryErrors, drive_scene
from mirror_calibration.mirror.simulation.household import Defects

# Scenes, pixel noise, whether the height is from the sheet, and the scene's settings.
CASES = {
    "the target's height given": (40, NOISE, False, {}),
    "the floor sheet": (20, NOISE, True, {}),
    "0.3 px of noise": (20, 0.3, False, {}),
    "5% of odometry noise": (10, NOISE, False, {"errors": OdometryErrors(noise=0.05)}),
    "bumps of 0.05 degrees": (20, NOISE, False, {"bumps": np.radians(0.05)}),
    "ripples of 0.2 mrad": (10, NOISE, False, {"defects": Defects(ripples=2e-4)}),
}


def accuracy(count, noise, sheet, settings):
    found, good = [], 0
    for rng in map(np.random.default_rng, range(count)):
        scene = drive_scene(rng, **settings)
        done = solved(scene, scene.observe(rng, noise, sheet=sheet), sheet=sheet)
        found.append(error_and_sigma(done, scene))
        good += done.result.verdict == "good"
    errors, sigmas = np.swapaxes(found, 0, 1)
    squares = np.square(errors).mean(axis=0)
    tilt, yaw = np.degrees(np.sqrt([squares[3:5].sum(), squares[5]]))
    within = f"{(np.abs(errors) < 3 * sigmas).mean():.1%}"
    return f"{good} of {count}", 1e3 * np.sqrt(squares[:3].sum()), tilt, yaw, within


def timed(views):
    rng = np.random.default_rng(0)
    scene = drive_scene(rng, views)
    seen = scene.observe(rng, NOISE)
    return best_time(lambda: solved(scene, seen), 1)


def main():
    header = ("case", "`good`", "mm", "tilt, degrees", "yaw, degrees", "axes within 3 sigma")
    table(header, ((name, *accuracy(*case)) for name, case in CASES.items()))
    table(("views", "seconds", "MB"), ((n, *in_new_process(timed, n)) for n in (200, 600, 2000)))
