"""`simulate motion`."""

from argparse import ArgumentParser, Namespace
from typing import get_args

import numpy as np

from mirror_calibration.cli.arguments import finite, not_negative, positive, whole
from mirror_calibration.cli.simulate import Dataset, add_noise_arguments, input_flags
from mirror_calibration.formats.trajectory import planar_text, tum_text
from mirror_calibration.motion.simulation.images import MotionRenderer
from mirror_calibration.motion.simulation.scene import Drive, OdometryErrors, Sight, motion_scene
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.rendering import with_noise

_SLAM_NOISE = np.array([5e-4, 5e-4])  # metres and radians a step


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--views", type=whole(2, 10_000), default=60, help="over 30 seconds")
    parser.add_argument(
        "--scene", choices=get_args(Sight), default="box",
        help="a box's or a room's corner, or a board upright or on the floor",
    )  # fmt: skip
    parser.add_argument("--drive", choices=get_args(Drive), default="varied")
    add_noise_arguments(parser, blur=False)
    parser.add_argument(
        "--odometry-noise", type=not_negative, default=OdometryErrors.noise, metavar="FRACTION",
        help="of a second's driving (default %(default)g)",
    )  # fmt: skip
    parser.add_argument("--turn-scale", type=positive, default=1.0, help="true over reported turns")
    parser.add_argument("--time-offset", type=finite, default=0.0, metavar="SECONDS")


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    scene = motion_scene(rng, args.views, sight=args.scene, drive=args.drive)
    errors = OdometryErrors(args.odometry_noise, args.turn_scale, time_offset=args.time_offset)
    files = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    files["odometry.csv"] = planar_text(scene.odometry(rng, errors))
    files["camera_poses.txt"] = tum_text(scene.camera_poses(rng, _SLAM_NOISE))
    flags = ["--odometry {out}/odometry.csv", *input_flags(images=not args.no_images)]
    if args.scene in ("room", "floor"):
        flags.append("--target-on-floor")
    renderer = MotionRenderer(scene, args.seed)
    pictures = (
        (f"{stamp:.3f}.png", with_noise(renderer.render(view), rng))
        for view, stamp in enumerate(scene.stamps)
    )
    return Dataset(scene.truth, files, flags, pictures)
