"""`simulate mirror`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import get_args

import numpy as np

from mirror_calibration.cli.arguments import not_negative, whole
from mirror_calibration.errors import InputError
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.mirror.options import MOST_VIEWS
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.dataset import Dataset
from mirror_calibration.simulation.mirror_images import MirrorRenderer
from mirror_calibration.simulation.mirror_scene import PATTERNS, Motion, mirror_scene
from mirror_calibration.simulation.rendering import with_noise


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--views",
        type=whole(1, MOST_VIEWS),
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
    parser.add_argument(
        "--noise", type=not_negative, default=0.3, metavar="PX", help="in observations.csv"
    )
    parser.add_argument(
        "--blur", type=not_negative, default=0.7, metavar="PX", help="in the images"
    )


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    views = args.views or (16 if args.mirrors == 1 else 4)
    if views**args.mirrors > MOST_VIEWS:
        raise InputError(
            f"{views} poses of each of {args.mirrors} mirrors are more than {MOST_VIEWS:,} views"
        )
    scene = mirror_scene(
        rng, views, pattern=PATTERNS[args.type], mirrors=args.mirrors, motion=args.motion,
        distance=0.33 if args.mirrors == 1 else 0.4 / args.mirrors, body_points=100 * args.body,
    )  # fmt: skip

    def files() -> Iterator[tuple[str, str | bytes]]:
        for name, text in input_files(
            scene.camera, scene.target, scene.observe(rng, args.noise)
        ).items():
            yield name, text or ""
        renderer = MirrorRenderer(scene, furnished=args.body, seed=args.seed)
        for name, placement, planes in zip(
            scene.names, scene.placements, scene.planes, strict=True
        ):
            if not args.no_images:
                yield (
                    f"images/{placement}/{name}.png",
                    png_bytes(with_noise(renderer.render(planes, args.blur), rng)),
                )

    source = "--observations {out}/observations.csv" if args.no_images else "--images {out}/images"
    extras = f" --mirrors {args.mirrors}" * (args.mirrors > 1) + " --reconstruct" * args.body
    known = "--camera {out}/camera.yaml --target {out}/target.yaml"
    return Dataset(scene.truth, files(), f"{known} {source}{extras} --out {{out}}/result")
