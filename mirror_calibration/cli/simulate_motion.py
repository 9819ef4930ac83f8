"""`simulate motion`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import get_args

import numpy as np

from mirror_calibration.cli.arguments import finite, not_negative, positive, whole
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.trajectory import planar_text, tum_text
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.dataset import Dataset
from mirror_calibration.simulation.motion_images import MotionRenderer
from mirror_calibration.simulation.motion_scene import Drive, OdometryErrors, Sight, motion_scene
from mirror_calibration.simulation.rendering import with_noise

_SLAM_NOISE = np.array([5e-4, 5e-4])  # metres and radians a step


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--views", type=whole(2, 10_000), default=60, help="over 30 seconds")
    parser.add_argument(
        "--scene", choices=get_args(Sight), default="box",
        help="a box's or a room's corner, or a board upright or on the floor",
    )  # fmt: skip
    parser.add_argument("--drive", choices=get_args(Drive), default="varied")
    parser.add_argument(
        "--noise", type=not_negative, default=0.3, metavar="PX", help="in observations.csv"
    )
    parser.add_argument(
        "--odometry-noise", type=not_negative, default=OdometryErrors.noise, metavar="FRACTION",
        help="of a second's driving (default %(default)g)",
    )  # fmt: skip
    parser.add_argument("--turn-scale", type=positive, default=1.0, help="true over reported turns")
    parser.add_argument("--time-offset", type=finite, default=0.0, metavar="SECONDS")


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    scene = motion_scene(rng, args.views, sight=args.scene, drive=args.drive)
    errors = OdometryErrors(args.odometry_noise, args.turn_scale, time_offset=args.time_offset)

    def files() -> Iterator[tuple[str, str | bytes]]:
        inputs = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
        yield from ((name, text or "") for name, text in inputs.items())
        yield "odometry.csv", planar_text(scene.odometry(rng, errors))
        yield "camera_poses.txt", tum_text(scene.camera_poses(rng, _SLAM_NOISE))
        renderer = MotionRenderer(scene, args.seed)
        for view, stamp in enumerate([] if args.no_images else scene.stamps):
            yield f"images/{stamp:.3f}.png", png_bytes(with_noise(renderer.render(view), rng))

    source = "--observations {out}/observations.csv" if args.no_images else "--images {out}/images"
    source += " --target-on-floor" * (args.scene in ("room", "floor"))
    known = "--odometry {out}/odometry.csv --camera {out}/camera.yaml --target {out}/target.yaml"
    return Dataset(scene.truth, files(), f"{known} {source} --out {{out}}/result")
