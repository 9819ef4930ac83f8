"""`simulate landmark`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

import numpy as np

from mirror_calibration.cli.arguments import not_negative, whole
from mirror_calibration.formats.documents import document_text, pose_entry
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.robot_poses import image_poses_text
from mirror_calibration.landmark.options import MOST_IMAGES
from mirror_calibration.report.folder import input_files
from mirror_calibration.simulation.dataset import Dataset
from mirror_calibration.simulation.landmark_images import LandmarkRenderer
from mirror_calibration.simulation.landmark_scene import HAND_T_CAMERA, SCENES

_NOT_RENDERED = ("corridor", "circles")
_ROUGH_ERROR = np.array([0.02, -0.015, 0.01, 0.01, -0.015, 0.01])


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--type", choices=list(SCENES), default="squares",
        help="default %(default)s; corridor and circles have no images",
    )  # fmt: skip
    parser.add_argument("--views", type=whole(1, MOST_IMAGES), default=6)
    parser.add_argument("--arm", action="store_true", help="put the camera on an arm")
    parser.add_argument(
        "--noise", type=not_negative, default=0.3, metavar="PX", help="in observations.csv"
    )
    parser.add_argument(
        "--blur", type=not_negative, default=0.7, metavar="PX", help="in the images"
    )


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    scene = SCENES[args.type](rng, args.views)
    scene = scene.on_an_arm() if args.arm else scene
    images = not args.no_images and args.type not in _NOT_RENDERED
    texts = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    flags = "--camera {out}/camera.yaml --target {out}/target.yaml "
    flags += "--images {out}/images" if images else "--observations {out}/observations.csv"
    if args.arm:
        hands = scene.base_T_hand
        texts["hand_poses.csv"] = image_poses_text({n: hands[k] for k, n in enumerate(scene.names)})
        texts["camera_pose.yaml"] = document_text(pose_entry(HAND_T_CAMERA))
        flags += " --hand-poses {out}/hand_poses.csv --camera-pose {out}/camera_pose.yaml"
    if images and args.type == "box":
        rough = scene.map_T_camera[0].perturbed(_ROUGH_ERROR)
        texts["rough_pose.yaml"] = document_text(pose_entry(rough))
        flags += " --rough-pose {out}/rough_pose.yaml"

    def files() -> Iterator[tuple[str, str | bytes]]:
        yield from ((name, text or "") for name, text in texts.items())
        if images:
            renderer = LandmarkRenderer(scene, args.seed)
            for view, name in enumerate(scene.names):
                yield f"images/{name}", png_bytes(renderer.render(view, args.blur))

    return Dataset(scene.truth, files(), flags + " --out {out}/result")
