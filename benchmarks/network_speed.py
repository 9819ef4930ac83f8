"""The network method's time beside GTSAM on one problem, and how it grows."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.network_scenes import BONN, BONN_CONDITIONS, bonn_scene, with_known_noise
from benchmarks.tools import in_new_process, table
from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Features, Target
from mirror_calibration.network import NetworkOptions, Robot, Survey, calibrate_network
from mirror_calibration.network.problem import Problem
from mirror_calibration.network.simulation.scene import Conditions, network_scene

_HEIGHT, _SIGMA, _RHO = 0.5, 0.05, 0.9


def processor_time(job: Callable[[], Any], repeats: int = 5) -> tuple[Any, float]:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        value = job()
        times.append(time.process_time() - start)
    return value, min(times)


def gtsam_problem(problem: Problem, survey: Survey, start: Pose) -> tuple[Any, Any]:
    """With the marker on the robot's axis, a pose is a point, and every factor is GTSAM's own."""
    import gtsam
    from gtsam.symbol_shorthand import C, P

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    points, seen = survey.poses.poses.xyz + [0, 0, _HEIGHT], problem.sightings
    for number in range(len(start)):
        values.insert(C(number), gtsam.Pose3(gtsam.Rot3(start.rotation[number]), start.xyz[number]))
    own = np.diag([1 / _SIGMA, 1 / _SIGMA, 1e5])
    later, last = own / np.sqrt(1 - _RHO**2), np.diag([-_RHO, -_RHO, 0])
    unit = gtsam.noiseModel.Unit.Create
    for number, point in enumerate(points):
        values.insert(P(number), point)
        parts = [P(number), later, P(number - 1), later @ last] if number else [P(0), own]
        reported = gtsam.Values()
        for key in parts[::2]:
            reported.insert(key, values.atPoint3(key))
        factor = gtsam.JacobianFactor(*parts, np.zeros(3), unit(3))
        graph.add(gtsam.LinearContainerFactor(factor, reported))
    lenses = [
        gtsam.Cal3DS2(lens.fx, lens.fy, 0, lens.cx, lens.cy, *lens.distortion[:4])
        for lens in survey.site.lenses[:-1]
    ]
    for pixel, camera, knot in zip(seen.pixel, seen.camera, problem.places.knot, strict=True):
        graph.add(
            gtsam.GenericProjectionFactorCal3DS2(pixel, unit(2), C(camera), P(knot), lenses[camera])
        )
    return graph, values


def beside_gtsam() -> None:
    import gtsam

    rng = np.random.default_rng(0)
    scene = bonn_scene(rng, Robot(Target(Features({"top": np.array([0, 0, _HEIGHT])}))))
    lenses = zip(scene.cameras, scene.site.lenses, strict=False)
    four = {
        name: replace(lens, distortion=lens.distortion[:4]) for name, lens in lenses
    }  # GTSAM has no k3
    scene = replace(scene, site=scene.site.with_intrinsics(four))
    survey = scene.record(rng, replace(BONN_CONDITIONS, false_share=0))
    problem, state, noise = with_known_noise(survey, _RHO)
    seen, start = problem.sightings, state["cameras"].value

    ours, our_time = processor_time(
        lambda: solve(state, problem.terms(noise, np.ones(len(seen), bool)))
    )
    (graph, values), building = processor_time(lambda: gtsam_problem(problem, survey, start))

    def optimise() -> Any:
        optimiser = gtsam.LevenbergMarquardtOptimizer(graph, values)
        return optimiser.optimize(), optimiser.iterations()

    (theirs, iterations), their_time = processor_time(optimise)
    keys = [gtsam.symbol("c", number) for number in range(len(start))]

    def marginals() -> list[Any]:
        found = gtsam.Marginals(graph, theirs)
        return [found.marginalCovariance(key) for key in keys]

    def covariances() -> Any:
        return HatMatrix(ours, ours.terms).block_covariance("cameras")

    whole, whole_time = processor_time(lambda: calibrate_network(survey).result)
    table(
        ["solver", "iterations", "cost", "solve (s)", "covariances (s)", "stating the problem (s)"],
        [
            [
                "ours",
                ours.iterations,
                f"{ours.cost:.2f}",
                our_time,
                processor_time(covariances)[1],
                "included",
            ],
            [
                "GTSAM",
                iterations,
                f"{2 * graph.error(theirs):.2f}",
                their_time,
                processor_time(marginals)[1],
                building,
            ],
        ],
    )
    apart = ours.state["cameras"].value.xyz - [theirs.atPose3(key).translation() for key in keys]
    print(
        f"{len(seen)} sightings; the two answers are at most {np.abs(apart).max() * 1e3:.3f} mm apart."
    )
    print(f"The whole method: {whole_time:.2f} s, {whole.details['iterations']} iterations.")
    ideal = processor_time(lambda: calibrate_network(survey, NetworkOptions(ideal=True)))[1]
    print(f"With `--ideal`: {ideal:.2f} s.\n")


def at_size(cameras: int, between: bool = False) -> list[object]:
    rng = np.random.default_rng(0)
    scene = network_scene(rng, cameras, seconds=50 * cameras - 0.4)
    survey = scene.record(
        rng, Conditions(false_share=0.02, image_interval=0.2 if between else None, odometry=between)
    )
    scene = replace(scene, path=survey.poses)  # the true path at 50 Hz is no part of the input
    result, seconds = processor_time(
        lambda: calibrate_network(survey).result, 1 if cameras > 20 else 3
    )
    errors, sigmas = scene.errors(result)
    within = f"{(np.abs(errors) < 3 * sigmas).mean():.1%}"
    return [cameras, len(survey.poses), len(survey.observations), len(errors), within, seconds]


def main() -> None:
    if BONN.exists():
        beside_gtsam()
    sizes = [in_new_process(at_size, cameras) for cameras in (20, 200)]
    sizes += [in_new_process(at_size, cameras, True) for cameras in (20, 200)]
    table(
        [
            "cameras",
            "poses",
            "sightings",
            "solved",
            "within 3 sigma",
            "time (s)",
            "peak memory (MB)",
        ],
        ([*row, round(memory)] for row, memory in sizes),
    )
    print(f"Ten times the size takes {sizes[1][0][-1] / sizes[0][0][-1]:.1f} times as long.")
