"""`simulate mirror`."""

from argparse import ArgumentParser, Namespace
from typing import get_args

import numpy as np

from mirror_calibration.cli.arguments import whole
from mirror_calibration.cli.simulate import Dataset, add_noise_arguments, input_flags
from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.trajectory import planar_text
from mirror_calibration.mirror.cli.marks import with_measured_marks
from mirror_calibration.mirror.options import MAX_VIEWS
from mirror_calibration.mirror.simulation.drive import drive_scene
from mirror_calibration.mirror.simulation.drive_images import drive_renderer
from mirror_calibration.mirror.simulation.household import IN_HAND, household_scene, waved_scene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import PATTERNS, Motion, mirror_scene
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.rendering import with_noise

_RATE, _FRAMES = 10, 200


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--views",
        type=whole(1, MAX_VIEWS),
        help="poses of each mirror (default 16, or 4 with several mirrors), or frames (200)",
    )
    parser.add_argument("--mirrors", type=whole(1, 3), default=1)
    parser.add_argument("--type", choices=list(PATTERNS), default="charuco")
    parser.add_argument(
        "--motion", choices=get_args(Motion), default="free", help="of the last mirror"
    )
    parser.add_argument(
        "--body", action="store_true", help="add a textured body and room, for --reconstruct"
    )
    parser.add_argument(
        "--household",
        action="store_true",
        help="an ordinary mirror in a hand, and a camera file and a print that are a little off",
    )
    parser.add_argument(
        "--waved",
        action="store_true",
        help=f"the same equipment, waved before a rolling shutter: {_RATE} frames a second",
    )
    parser.add_argument(
        "--marks", action="store_true", help="give the target's pose as marks, read off a ruler"
    )
    parser.add_argument(
        "--drive",
        action="store_true",
        help="the same equipment on a robot that weaves before a wall mirror, with a floor sheet",
    )
    add_noise_arguments(parser)


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    if args.drive:
        return _drive(args, rng)
    if args.body and (args.household or args.waved):
        raise InputError("--body cannot go with --household or --waved")
    if args.waved and (args.mirrors > 1 or args.motion != "free"):
        raise InputError("--waved moves one mirror freely; leave out --mirrors and --motion")
    views = args.views or (_FRAMES if args.waved else 16 if args.mirrors == 1 else 4)
    if views**args.mirrors > MAX_VIEWS:
        raise InputError(
            f"{views} poses of each of {args.mirrors} mirrors are more than {MAX_VIEWS:,} views"
        )
    flags = input_flags(images=not args.no_images)
    if args.mirrors > 1:
        flags.append(f"--mirrors {args.mirrors}")
    if args.body:
        flags.append("--reconstruct")
    dataset = (_household if args.household or args.waved else _ideal)(args, rng, views, flags)
    return with_measured_marks(dataset, args.seed) if args.marks else dataset


def _ideal(args: Namespace, rng: np.random.Generator, views: int, flags: list[str]) -> Dataset:
    scene = mirror_scene(
        rng, views, pattern=PATTERNS[args.type], mirrors=args.mirrors, motion=args.motion,
        distance=0.33 if args.mirrors == 1 else 0.4 / args.mirrors, body_points=100 if args.body else 0,
    )  # fmt: skip
    files = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    renderer = MirrorRenderer(scene, furnished=args.body, seed=args.seed)
    pictures = (
        (f"{placement}/{name}.png", with_noise(renderer.render(planes, args.blur), rng))
        for name, placement, planes in zip(scene.names, scene.placements, scene.planes, strict=True)
    )
    return Dataset(scene.truth, files, flags, pictures)


def _household(args: Namespace, rng: np.random.Generator, views: int, flags: list[str]) -> Dataset:
    pattern = PATTERNS[args.type]
    if args.waved:
        scene = waved_scene(rng, views / _RATE, _RATE, defects=IN_HAND, pattern=pattern)
    else:
        scene = household_scene(
            rng, views, defects=IN_HAND, pattern=pattern, mirrors=args.mirrors, motion=args.motion
        )
    files = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    files["camera_true.yaml"] = camera_text(scene.true_camera)
    renderer = HouseholdRenderer(scene)
    pictures = (
        (f"{placement}/{name}.png", with_noise(renderer.render(view, args.blur), rng))
        for view, (name, placement) in enumerate(
            zip(scene.names, scene.layout.placements, strict=True)
        )
    )
    return Dataset(scene.truth, files, flags, pictures)


def _drive(args: Namespace, rng: np.random.Generator) -> Dataset:
    if args.body or args.waved or args.mirrors > 1 or args.motion != "free":
        raise InputError("--drive cannot go with --body, --waved, --mirrors or --motion")
    scene = drive_scene(rng, args.views or _FRAMES, pattern=PATTERNS[args.type])
    files = input_files(scene.camera, scene.target, scene.observe(rng, args.noise, sheet=True))
    files["camera_true.yaml"] = camera_text(scene.views.true_camera)
    files["target_true.yaml"] = target_text(scene.views.target)
    files["floor_target.yaml"] = target_text(scene.sheet)
    files["odometry.csv"] = planar_text(scene.odometry)
    flags = [
        *input_flags(images=not args.no_images),
        "--odometry {out}/odometry.csv",
        "--floor-target {out}/floor_target.yaml",
    ]
    renderer = drive_renderer(scene)
    pictures = (
        (f"{name}.png", with_noise(renderer.render(view, args.blur), rng))
        for view, name in enumerate(scene.views.names)
    )
    return Dataset(scene.truth, files, flags, pictures)
