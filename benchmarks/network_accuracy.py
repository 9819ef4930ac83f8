"""The network method's errors and the honesty of its sigmas, and what each term contributes."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from benchmarks.network_scenes import (
    BONN,
    BONN_CONDITIONS,
    PAPER_CONDITIONS,
    bonn_scene,
    paper_scene,
    pnp_errors,
    with_known_noise,
)
from benchmarks.tools import IMAGES, table
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.network import ROBOT, NetworkOptions, Survey, calibrate_network
from mirror_calibration.network.report.plots import map_figure
from mirror_calibration.network.simulation.scene import (
    MARKER,
    POINT,
    Conditions,
    NetworkScene,
    network_scene,
    robot_with,
    single_pass,
)

Maker = Callable[[np.random.Generator], NetworkScene]
HEADER = ["solved", "good", "RMS (mm)", "worst (mm)", "RMS error / sigma", "within 3 sigma"]
IDEAL = NetworkOptions(ideal=True)  # as the equipment of these scenes is


def drives(
    make: Maker, conditions: Conditions, count: int
) -> Iterator[tuple[NetworkScene, Survey]]:
    for seed in range(count):
        rng = np.random.default_rng(seed)
        scene = make(rng)
        yield scene, scene.record(rng, conditions)


def scores(
    runs: list[tuple[NetworkScene, Survey]], options: NetworkOptions = IDEAL
) -> list[object]:
    results = [(scene, calibrate_network(survey, options).result) for scene, survey in runs]
    verdicts = [t.verdict for _, result in results for t in result.transforms]
    counts = [
        f"{len(verdicts)} of {sum(len(scene.cameras) for scene, _ in runs)}",
        verdicts.count("good"),
    ]
    if not verdicts:
        return [*counts, "", "", "", ""]
    errors, sigmas = map(
        np.vstack, zip(*(s.errors(r) for s, r in results if r.transforms), strict=True)
    )
    millimetres, ratios = norm(errors[:, :3]) * 1e3, np.abs(errors / sigmas)
    return [
        *counts,
        f"{rms(millimetres):.1f}",
        f"{millimetres.max():.0f}",
        f"{rms(ratios):.2f}",
        f"{(ratios < 3).mean():.1%}",
    ]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))


def unavoidable_errors(scene: NetworkScene, survey: Survey) -> np.ndarray:
    """Each camera's error if the images gave the path's shape exactly, and only its place, turn and
    scale came from localisation, weighted by the true correlation."""
    truth, rho = scene.path.at(survey.poses.stamps).xyz @ [1, 1j, 0], BONN_CONDITIONS.correlation
    rows = np.column_stack([np.ones(len(truth)), truth, survey.poses.poses.xyz @ [1, 1j, 0]])
    rows = np.vstack([rows[:1] * np.sqrt(1 - rho**2), rows[1:] - rho * rows[:-1]])
    shift, gain = np.linalg.lstsq(rows[:, :2], rows[:, 2], rcond=None)[0]
    places = np.array([pose.xyz for pose in scene.cameras.values()]) @ [1, 1j, 0]
    return np.abs(shift + (gain - 1) * places)


def bonn() -> None:
    rows = []
    for seed, (scene, survey) in enumerate(drives(bonn_scene, BONN_CONDITIONS, 40)):
        calibration = calibrate_network(survey)
        errors, sigmas = scene.errors(calibration.result)
        distances, least = norm(errors[:, :3]), unavoidable_errors(scene, survey)
        ratio, within = rms(distances) / rms(pnp_errors(scene, survey)), np.abs(errors) < 3 * sigmas
        rows.append(
            [
                len(errors),
                distances.max() * 1e3,
                rms(distances) * 1e3,
                ratio,
                100 * within.mean(),
                least.max() * 1e3,
            ]
        )
        if not seed:
            map_figure(calibration, survey).savefig(IMAGES / "network_map.png", dpi=90)
    names = [
        "cameras solved",
        "worst camera (mm)",
        "RMS (mm)",
        "RMS over that of PnP",
        "axes within 3 sigma (%)",
        "worst camera, at the bound (mm)",
    ]
    values = np.array(rows).T
    met = [values[0] == 20, values[1] < 30, None, values[3] <= 0.2, values[4] >= 95, values[5] < 30]
    table(
        ["Bonn, 40 drives", "least", "median", "mean", "most", "drives that meet the aim"],
        (
            [n, v.min(), np.median(v), v.mean(), v.max(), "" if m is None else int(m.sum())]
            for n, v, m in zip(names, values, met, strict=True)
        ),
    )


def noise_models() -> Iterator[list[object]]:
    runs = list(drives(bonn_scene, replace(BONN_CONDITIONS, false_share=0), 10))
    for name, correlation in (("white", 0.0), ("correlation 0.9", 0.9)):
        ratios = []
        for scene, survey in runs:
            problem, state, noise = with_known_noise(survey, correlation)
            fit = solve(state, problem.terms(noise, problem.possible))
            errors = fit.state["cameras"].value.minus(Pose.stack(list(scene.cameras.values())))
            ratios.append(errors / np.sqrt(np.einsum("nii->ni", fit.covariance("cameras"))))
        yield [name, f"{(np.abs(ratios) < 3).mean():.1%}"]


def paper() -> None:
    runs = list(drives(paper_scene, PAPER_CONDITIONS, 10))
    rows = []
    for name, options in (("The paper's case, 10 drives", NetworkOptions()), ("`--ideal`", IDEAL)):
        results = (calibrate_network(survey, options).result for _, survey in runs)
        rows.append([name, *scores(runs, options), max(r.details["iterations"] for r in results)])
    table(["", *HEADER, "most iterations"], rows)


def contributions() -> Iterator[list[object]]:
    robot = robot_with(POINT, two_way=True)
    cases: dict[str, tuple[Maker, Conditions]] = {
        "one straight pass": (lambda rng: single_pass(rng, robot), Conditions()),
        "the paper's hall, with drift": (
            lambda rng: paper_scene(rng, robot),
            replace(PAPER_CONDITIONS, drift=(0.05, 0.02)),
        ),
    }
    if BONN.exists():
        cases["Bonn"] = lambda rng: bonn_scene(rng, robot), BONN_CONDITIONS
    for name, case in cases.items():
        both = list(drives(*case, 10))
        one = [
            (s, replace(v, observations=v.observations[v.observations.camera != ROBOT]))
            for s, v in both
        ]
        for terms, runs, sigma in (
            ("neither", one, 0),
            ("wall", one, 0.2),
            ("two-way", both, 0),
            ("both", both, 0.2),
        ):
            yield [name, terms, *scores(runs, replace(IDEAL, wall_sigma=sigma))]


def conditions() -> Iterator[list[object]]:
    sparse = Conditions(pose_interval=1.0, image_interval=0.2)
    late = replace(sparse, odometry=True, delays={"camera_0": 0.3, "camera_1": 0.1})
    cases = {
        "drift as stated": Conditions(),
        "no covariance given": Conditions(stated=False),
        "independent pose errors": Conditions(correlation=0),
        "correlation 0.98": Conditions(correlation=0.98),
        "exact poses": Conditions(drift=(0, 0), stated=False),
        "drift of 0.15 m": Conditions(drift=(0.15, 0.05)),
        "25% false sightings": Conditions(false_share=0.25),
        "images between poses 1 s apart": sparse,
        "the same with odometry": replace(sparse, odometry=True),
        "delays of 0.3 and 0.1 s": late,
    }
    for name, case in cases.items():
        yield [name, *scores(list(drives(network_scene, case, 10)))]
    yield [
        "the same, `--no-delays`",
        *scores(list(drives(network_scene, late, 10)), replace(IDEAL, estimate_delays=False)),
    ]
    marker = list(
        drives(lambda rng: network_scene(rng, robot=robot_with(MARKER)), Conditions(), 10)
    )
    yield ["a marker's four corners", *scores(marker)]


def main() -> None:
    if BONN.exists():
        bonn()
        table(["Bonn, 10 drives: drift taken as", "within 3 sigma"], noise_models())
    paper()
    table(["scene", "terms", *HEADER], contributions())
    table(["4 cameras, 10 drives", *HEADER], conditions())
