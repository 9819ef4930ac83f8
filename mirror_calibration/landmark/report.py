"""Everything that the landmark method leaves in its folder, and its picture."""

from dataclasses import replace
from pathlib import Path

from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.result import result_text
from mirror_calibration.formats.robot_poses import GIVEN, image_poses_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import Chain, LandmarkOptions, Location
from mirror_calibration.methods import REFINED_CAMERA_FILE, REFINED_TARGET_FILE
from mirror_calibration.model.given_pose import GivenPose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.report.drawing import (
    GREEN,
    ORANGE,
    Drawing,
    Label,
    Lines,
    Points,
    Shape,
    frustum,
    heading_arrow,
    target_shapes,
    uncertainty,
)
from mirror_calibration.report.evidence import Evidence, PosedTarget, ViewSet
from mirror_calibration.report.folder import Outcome, changed_flags, input_files, solve_again

_MAX_DRAWN = 30


def landmark_outcome(
    location: Location,
    target: Target,
    observations: Observations,
    chain: Chain | None,
    options: LandmarkOptions | None = None,
) -> Outcome:
    options = options or LandmarkOptions()
    files = input_files(location.camera, target, observations)
    if chain:
        files |= _chain_files(chain)
    products = {}
    if location.refined_camera:
        products[REFINED_CAMERA_FILE] = camera_text(location.refined_camera)
    if location.refined_target:
        products[REFINED_TARGET_FILE] = target_text(location.refined_target)
    drawing = draw_landmark(location, location.refined_target or target)
    words = [f"--{Path(name).stem.replace('_', '-')}={name}" for name in files]
    words += [*changed_flags(options), *([f"--base-frame={chain.base_frame}"] if chain else [])]
    if rough := options.rough_pose:
        words += ["--rough-pose", *(f"{value:.6f}" for value in (*rough.xyz, *rough.rpy))]
    result = location.result.with_details(solve_again=solve_again("landmark", words))
    views = {"": ViewSet(observations, location.camera)}
    evidence = Evidence(views, (PosedTarget(target, options.map_frame),))
    return Outcome(
        result, files, drawing, location.camera.size, products=products, evidence=evidence
    )


def _chain_files(chain: Chain) -> dict[str, str]:
    """For `--camera-pose`, `--hand-poses` and `--odometry`."""
    parent = chain.mount.parent or ("hand" if chain.hands else chain.base_frame)
    mount = replace(chain.mount, parent=parent, child=chain.mount.child or "camera")
    findings = mount.findings if isinstance(mount, GivenPose) else ()
    tables = {"hand_poses.csv": chain.hands, "odometry.csv": chain.odometry}
    return {
        "camera_pose.yaml": result_text(Result(GIVEN, mount.verdict, findings, transforms=[mount])),
        **{name: image_poses_text(poses) for name, poses in tables.items() if poses},
    }


def draw_landmark(location: Location, target: Target) -> Drawing | None:
    """The target, the cameras and, where it is known, the base as an arrow along its x."""
    transforms = location.result.transforms
    if not transforms:
        return None
    cameras = Pose.stack(list(location.cameras.values()))
    size = 0.15 * next(iter(location.result.details["ruler"].values()))
    shapes: list[Shape] = target_shapes(target, target.parent_T_target)
    stride = 1 + len(cameras) // _MAX_DRAWN
    shapes += [frustum(location.camera, cameras[k], size) for k in range(0, len(cameras), stride)]
    if stride > 1:
        shapes.append(Points("all cameras", cameras.xyz, GREEN))
    for transform in transforms[::stride]:
        pose, camera = transform.pose, location.cameras[transform.image or ""]
        if norm(pose.minus(camera)) > 1e-9:
            shapes.append(Lines(transform.child, heading_arrow(pose, size), GREEN))
        shapes.append(uncertainty(transform))
    if len(transforms) == 1 and transforms[0].verdict != "good":
        shapes.append(Label("verdict", transforms[0].pose.xyz, transforms[0].verdict, ORANGE))
    return Drawing(transforms[0].parent, shapes)
