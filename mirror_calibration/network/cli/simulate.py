"""`simulate network`."""

from argparse import ArgumentParser, Namespace

import numpy as np

from mirror_calibration.cli.arguments import finite, not_negative, whole
from mirror_calibration.cli.simulate import Dataset
from mirror_calibration.errors import InputError
from mirror_calibration.formats.trajectory import trajectory_text
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.formats.site import survey_files
from mirror_calibration.network.simulation.rendering import NetworkRenderer, with_camera_markers
from mirror_calibration.network.simulation.scene import (
    MARKER,
    POINT,
    Conditions,
    network_scene,
    robot_with,
)

_TARGETS = {"marker": MARKER, "point": POINT}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--cameras", type=whole(1, 200), default=6)
    parser.add_argument("--type", choices=list(_TARGETS), default="marker", help="on the robot")
    parser.add_argument("--one-way", action="store_true", help="the robot has no camera")
    parser.add_argument("--noise", type=not_negative, default=0.5, metavar="PX")
    parser.add_argument(
        "--false-share", type=not_negative, default=0.02, metavar="SHARE", help="of the sightings"
    )
    parser.add_argument(
        "--drift",
        type=not_negative,
        default=0.05,
        metavar="METRES",
        help="of localisation, 1 sigma",
    )
    parser.add_argument(
        "--delay", type=finite, default=0.0, metavar="SECONDS", help="of the first camera"
    )


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    if args.false_share > 1:
        raise InputError(f"--false-share is from 0 to 1, not {args.false_share:g}")
    robot = robot_with(_TARGETS[args.type], two_way=not args.one_way)
    scene = network_scene(rng, args.cameras, robot=robot)
    rendered = args.type == "marker"  # no tracker finds a lone point
    scene = with_camera_markers(scene) if rendered else scene
    conditions = Conditions(
        noise=args.noise,
        false_share=args.false_share,
        drift=(args.drift, 0.4 * args.drift),
        image_interval=0.4,
        odometry=True,
        delays={next(iter(scene.cameras)): args.delay},
    )
    survey = scene.record(rng, conditions)
    true_path = Trajectory(survey.poses.stamps, scene.path.at(survey.poses.stamps))
    files = survey_files(survey) | {"true_trajectory.csv": trajectory_text(true_path)}
    flags = [f"--{name} {{out}}/{name}.csv" for name in ("poses", "odometry")]
    flags.insert(0, "--site {out}/site.yaml")
    if args.no_images or not rendered:
        return Dataset(scene.truth, files, [*flags, "--observations {out}/observations.csv"])
    pictures = NetworkRenderer(scene).pictures(rng, conditions.delays)
    return Dataset(scene.truth, files, [*flags, "--images {out}/images"], pictures)
