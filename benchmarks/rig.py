"""Rigs with household equipment: the pose between two cameras, and what large rigs cost."""

import time

import numpy as np
from support.scoring import rms_errors
from support.seeds import generator, generators

from benchmarks.mirror_household import NOISE
from benchmarks.tools import in_new_process, table
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.rig import calibrate_rig
from mirror_calibration.mirror.simulation.rig import fanned_rig, front_and_rear

SCENES = 30
SIZES = [(2, 20), (2, 60), (2, 200), (6, 20), (20, 20)]


def rms_text(errors):
    shift, turn = rms_errors(np.array(errors))
    return f"{shift * 1e3:.2f} mm, {np.degrees(turn):.3f} deg"


def solved_apart(rig, options):
    first, second = (
        calibrate_mirror(rig.cameras[r.camera], rig.targets[r.target], r.observations, options)
        .result.transforms[0]
        .pose
        for r in rig.recordings
    )
    return first.inverse() @ second


def accuracy(make, noise):
    errors, sigmas, in_base, apart, good = [], [], [], {True: [], False: []}, 0
    for rng in generators(SCENES):
        scene = make(rng)
        rig, truth = scene.observe(rng, noise), scene.between(*scene.scenes)
        found = calibrate_rig(rig)
        good += found.result.verdict == "good"
        errors.append(found.pairs[0].pose.minus(truth))
        sigmas.append(found.pairs[0].sigma)
        for answer, true in zip(found.result.transforms, scene.truth.transforms, strict=True):
            in_base.append(answer.pose.minus(true.pose) / answer.sigma)
        for ideal in () if scene.direct else apart:
            apart[ideal].append(solved_apart(rig, MirrorOptions(ideal=ideal)).minus(truth))
    ratios = np.array(errors) / sigmas
    return (
        rms_text(errors),
        f"{good} of {SCENES}",
        f"{(np.abs(ratios) < 3).mean():.1%}",
        f"{np.sqrt(np.square(ratios).mean()):.2f}",
        f"{(np.abs(in_base) < 3).mean():.1%}",
        *(rms_text(each) if each else "" for each in apart.values()),
    )


def seconds_to_solve(cameras, views):
    rng = generator()
    rig = fanned_rig(rng, views, cameras).observe(rng, NOISE)
    start = time.process_time()
    assert len(calibrate_rig(rig).result.transforms) == cameras
    return time.process_time() - start


def main():
    layouts = {"0.3 m and 80 degrees apart": fanned_rig, "front and rear": front_and_rear}
    table(
        [
            *("rig", "noise, px", "RMS error between the cameras", "good", "axes within 3 sigma"),
            *("RMS of error over sigma", "in the base frame, within 3 sigma"),
            *("two solves, ideal", "two solves, full model"),
        ],
        ((n, px, *accuracy(make, px)) for n, make in layouts.items() for px in (NOISE, 0.3)),
    )
    table(
        ["cameras", "views of each", "CPU seconds", "peak MB"],
        ((*size, *in_new_process(seconds_to_solve, *size)) for size in SIZES),
    )
