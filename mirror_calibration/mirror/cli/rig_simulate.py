"""`simulate rig`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

import cv2
import numpy as np

from mirror_calibration.cli.arguments import whole
from mirror_calibration.cli.simulate import Dataset, add_noise_arguments
from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_text
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror.options import MAX_VIEWS
from mirror_calibration.mirror.report.rig import RIG_FILE, rig_files
from mirror_calibration.mirror.rig.options import MAX_RECORDINGS
from mirror_calibration.mirror.simulation.household import IN_HAND, HouseholdScene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.rig import (
    DIRECT_IMAGES,
    RigScene,
    fanned_rig,
    front_and_rear,
)
from mirror_calibration.simulation.rendering import Canvas, target_surfaces, with_noise
from mirror_calibration.tracking.detection import Image


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--views", type=whole(1, MAX_VIEWS), default=20, help="poses of the mirror, for each camera"
    )
    add("--cameras", type=whole(2, MAX_RECORDINGS), default=2, help="fanned over 80 degrees")
    add("--front-rear", action="store_true", help="a rear camera sees the board directly")
    add("--ideal", action="store_true", help="exact equipment, in place of a household's")
    add_noise_arguments(parser)


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    if args.front_rear and args.cameras != 2:
        raise InputError("--front-rear has two cameras; leave out --cameras")
    defects = IN_HAND.only() if args.ideal else IN_HAND
    if args.front_rear:
        scene = front_and_rear(rng, args.views, defects=defects)
    else:
        scene = fanned_rig(rng, args.views, args.cameras, defects=defects)
    folders = None if args.no_images else dict(enumerate(f"images/{n}" for n in scene.scenes))
    files = rig_files(scene.observe(rng, args.noise), folders)
    files |= {f"camera_true_{n}.yaml": camera_text(s.true_camera) for n, s in scene.scenes.items()}
    return Dataset(
        scene.truth, files, [f"--rig {{out}}/{RIG_FILE}"], pictures(scene, rng, args.blur)
    )


def pictures(rig: RigScene, rng: np.random.Generator, blur: float) -> Iterator[tuple[str, Image]]:
    """In a folder for each camera."""
    for name, scene in rig.scenes.items():
        if name in rig.direct:
            greys = iter([_seen_directly(scene, blur)] * DIRECT_IMAGES)
        else:
            renderer = HouseholdRenderer(scene)
            greys = (renderer.render(view, blur) for view in range(len(scene.names)))
        for view, grey in enumerate(greys):
            yield f"{name}/view_{view:03d}.png", with_noise(grey, rng)


def _seen_directly(scene: HouseholdScene, blur: float) -> Floats:
    """A flat print is drawn, and each pixel is then moved as the real print moves it."""
    camera, pose = scene.true_camera, scene.camera_T_target
    surfaces = [surface.seen_from(pose) for surface in target_surfaces(scene.target)]
    flat = Canvas(camera).draw(surfaces).develop(blur)
    pixels = np.stack(np.meshgrid(*map(np.arange, camera.size)), axis=-1).astype(float)
    eye, rays = pose.inverse().xyz, camera.rays(pixels) @ pose.rotation
    places = eye - rays * eye[2] / rays[..., 2:]
    sources = 2 * pixels - camera.project(pose.apply(scene.printed.apply(places)))
    return cv2.remap(
        flat, sources.astype(np.float32), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
