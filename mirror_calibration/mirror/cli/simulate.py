"""`simulate mirror`."""

from argparse import ArgumentParser, Namespace
from typing import get_args

import numpy as np

from mirror_calibration.cli.arguments import whole
from mirror_calibration.cli.simulate import Dataset, add_noise_arguments, input_flags
from mirror_calibration.errors import InputError
from mirror_calibration.mirror.options import MAX_VIEWS
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import PATTERNS, Motion, mirror_scene
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.rendering import with_noise


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--views",
        type=whole(1, MAX_VIEWS),
        help="poses of each mirror (default 16, or 4 with several mirrors)",
    )
    parser.add_argument("--mirrors", type=whole(1, 3), default=1)
    parser.add_argument("--type", choices=list(PATTERNS), default="charuco")
    parser.add_argument(
        "--motion", choices=get_args(Motion), default="free", help="of the last mirror"
    )
    parser.add_argument(
        "--body", action="store_true", help="add a textured body and room, for --reconstruct"
    )
    add_noise_arguments(parser)


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    views = args.views or (16 if args.mirrors == 1 else 4)
    if views**args.mirrors > MAX_VIEWS:
        raise InputError(
            f"{views} poses of each of {args.mirrors} mirrors are more than {MAX_VIEWS:,} views"
        )
    scene = mirror_scene(
        rng, views, pattern=PATTERNS[args.type], mirrors=args.mirrors, motion=args.motion,
        distance=0.33 if args.mirrors == 1 else 0.4 / args.mirrors, body_points=100 if args.body else 0,
    )  # fmt: skip
    files = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    flags = input_flags(images=not args.no_images)
    if args.mirrors > 1:
        flags.append(f"--mirrors {args.mirrors}")
    if args.body:
        flags.append("--reconstruct")
    renderer = MirrorRenderer(scene, furnished=args.body, seed=args.seed)
    pictures = (
        (f"{placement}/{name}.png", with_noise(renderer.render(planes, args.blur), rng))
        for name, placement, planes in zip(scene.names, scene.placements, scene.planes, strict=True)
    )
    return Dataset(scene.truth, files, flags, pictures)
