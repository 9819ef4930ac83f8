"""`simulate landmark`."""

from argparse import ArgumentParser, Namespace

import numpy as np

from mirror_calibration.cli.arguments import whole
from mirror_calibration.cli.simulate import Dataset, add_noise_arguments, input_flags
from mirror_calibration.formats.documents import document_text, pose_entry
from mirror_calibration.formats.robot_poses import image_poses_text
from mirror_calibration.landmark.options import MAX_IMAGES
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, SCENES
from mirror_calibration.report.folder import input_files

_NOT_RENDERED = ("corridor", "circles")
_ROUGH_ERROR = np.array([0.02, -0.015, 0.01, 0.01, -0.015, 0.01])


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--type", choices=list(SCENES), default="squares",
        help="default %(default)s; corridor and circles have no images",
    )  # fmt: skip
    parser.add_argument("--views", type=whole(1, MAX_IMAGES), default=6)
    parser.add_argument("--arm", action="store_true", help="put the camera on an arm")
    add_noise_arguments(parser)


def make(args: Namespace, rng: np.random.Generator) -> Dataset:
    scene = SCENES[args.type](rng, args.views)
    scene = scene.on_an_arm() if args.arm else scene
    images = not args.no_images and args.type not in _NOT_RENDERED
    texts = input_files(scene.camera, scene.target, scene.observe(rng, args.noise))
    flags = input_flags(images=images)
    if args.arm:
        hands = scene.base_T_hand
        texts["hand_poses.csv"] = image_poses_text({n: hands[k] for k, n in enumerate(scene.names)})
        texts["camera_pose.yaml"] = document_text(pose_entry(HAND_T_CAMERA))
        flags += ["--hand-poses {out}/hand_poses.csv", "--camera-pose {out}/camera_pose.yaml"]
    if images and args.type == "box":
        rough = scene.map_T_camera[0].perturbed(_ROUGH_ERROR)
        texts["rough_pose.yaml"] = document_text(pose_entry(rough))
        flags.append("--rough-pose {out}/rough_pose.yaml")
    if not images:
        return Dataset(scene.truth, texts, flags)
    renderer = LandmarkRenderer(scene, args.seed)
    pictures = ((name, renderer.render(view, args.blur)) for view, name in enumerate(scene.names))
    return Dataset(scene.truth, texts, flags, pictures)
