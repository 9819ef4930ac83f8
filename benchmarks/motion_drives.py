"""Simulated drives: errors against the reported sigmas, refusals, time and memory."""

import time
from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from benchmarks.tools import in_new_process, table
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Result
from mirror_calibration.motion import calibrate_from_poses, calibrate_from_views
from mirror_calibration.motion.simulation.scene import (
    Drive,
    OdometryErrors,
    Sight,
    motion_scene,
    roaming_scene,
)

TRIALS = 20
WRONG = OdometryErrors(turn=1.2, drift=0.02, time_offset=0.08)
Trial = tuple[Result, Pose, float]  # with the truth, and the solve's processor time


def by_views(seed: int, sight: Sight, views: int = 60, drive: Drive = "varied") -> Trial:
    rng = np.random.default_rng(seed)
    scene = motion_scene(rng, views, sight=sight, drive=drive)
    seen, odometry, began = scene.observe(rng, 0.5), scene.odometry(rng, WRONG), time.process_time()
    result = calibrate_from_views(scene.camera, scene.target, seen, odometry).result
    return result, scene.base_T_camera, time.process_time() - began


def by_poses(seed: int, steps: int, shift: float, turn: float, metric: bool = True) -> Trial:
    rng = np.random.default_rng(seed)
    scene = roaming_scene(rng, steps, shift, turn)
    camera = scene.camera_poses(rng, np.array([0.05 * shift, 2e-3]), 1 if metric else 7, jumps=0.1)
    odometry, began = scene.odometry(rng, WRONG), time.process_time()
    result = calibrate_from_poses(camera, odometry, metric=metric).result
    return result, scene.base_T_camera, time.process_time() - began


def accuracy(name: str, trial: Callable[[int], Trial]) -> list[object]:
    trials = [trial(seed) for seed in range(TRIALS)]
    solved = [(t, t.pose.minus(truth) * t.observed) for r, truth, _ in trials for t in r.transforms]
    squares = np.mean([error**2 for _, error in solved], axis=0)
    sigmas = np.array([(error / t.sigma)[t.observed] for t, error in solved])
    verdicts = [result.verdict for result, _, _ in trials]
    return [
        name,
        " / ".join(str(verdicts.count(verdict)) for verdict in ("good", "weak", "failed")),
        1e3 * float(np.sqrt(squares[:3].sum())),
        float(np.degrees(np.sqrt(squares[3:].sum()))),
        float(np.sqrt(np.mean(sigmas**2))),
        float(np.abs(sigmas).max()),
    ]


def main() -> None:
    cases: dict[str, Callable[[int], Trial]] = {
        **{f"{sight}, 60 views": partial(by_views, sight=sight) for sight in get_args(Sight)},
        "600 poses": partial(by_poses, steps=600, shift=0.03, turn=0.05),
        "600 poses, unknown scale": partial(
            by_poses, steps=600, shift=0.03, turn=0.05, metric=False
        ),
        "small robot, 4,000 poses": partial(by_poses, steps=4000, shift=0.004, turn=0.1),
    }
    table(
        ["drive", "good / weak / failed", "mm", "degrees", "error over sigma, RMS", "largest"],
        (accuracy(name, trial) for name, trial in cases.items()),
    )
    for drive in get_args(Drive)[1:]:
        results = [by_views(s, sight, 30, drive)[0] for s in range(25) for sight in get_args(Sight)]
        print(f"{drive}: {sum(r.verdict == 'failed' for r in results)} of {len(results)} refused")
    print()
    sizes: dict[str, Callable[[int], Trial]] = {
        **{
            f"{sight}, {views:,} views": partial(by_views, sight=sight, views=views)
            for sight in ("box", "board")
            for views in (60, 600, 6000)
        },
        **{
            f"{n:,} poses": partial(by_poses, steps=n, shift=0.004, turn=0.1) for n in (4000, 40000)
        },
    }
    measured = ((name, *in_new_process(trial, 0)) for name, trial in sizes.items())
    table(
        ["input", "verdict", "seconds", "peak MB"],
        ([name, trial[0].verdict, trial[2], peak] for name, trial, peak in measured),
    )
