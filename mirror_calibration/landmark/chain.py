"""From the camera's pose to the base's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.plausibility import length_findings, mounting_findings
from mirror_calibration.estimation.slips import Slip, usual_slips
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.pose import Pose, composed_covariance, inverse_covariance
from mirror_calibration.measurement.equipment_priors import EXACT
from mirror_calibration.measurement.ruler import HAND_MEASURED
from mirror_calibration.model.given_pose import GivenPose
from mirror_calibration.model.result import Transform

MIN_MOTION = 1e-3  # metres and radians; what moves less stands still, with jitter
_EXACT = np.zeros((6, 6))
_WEAK_MOUNT = Finding(
    "weak_input", "The camera's calibration on the robot is weak; see the reasons in its result."
)
_ASSUMED_MOUNT = Finding(
    "incomplete_pose",
    "The camera's pose in the hand was not given, so the hand is taken to be the optical "
    "frame. Give --camera-pose; six zeros if that is so.",
)


def mount_of(
    given: Transform | None, camera_frame: str, sigma: Sequence[float] | None
) -> Transform:
    """With none given, the camera is its own hand. `sigma`, in metres and radians, is added.

    With no `sigma`, a pose that was typed or comes from tf counts as measured by hand.
    """
    mount = given or Transform(camera_frame, camera_frame, Pose.identity(), _EXACT)
    typed = not mount.covariance.any()
    added = HAND_MEASURED * typed if sigma is None else np.repeat(sigma, 3)
    # A pose that is said to be exact stays so when it is stored and read again.
    added = np.maximum(added, EXACT * typed)
    return replace(mount, covariance=mount.covariance + np.diag(added**2))


@dataclass(frozen=True, eq=False)
class Chain:
    """`mount` is the camera in the hand, or in the base where there are no `hands`.

    `hands` are `base_T_hand` and `odometry` is `odom_T_base`, by image. `gaps` say why an image is
    missing from those. With `mount_assumed`, nobody said that the hand is the camera.
    """

    base_frame: str
    mount: Transform
    hands: Mapping[str, Pose] | None = None
    odometry: Mapping[str, Pose] | None = None
    gaps: Mapping[str, str] = field(default_factory=dict)
    mount_assumed: bool = False

    def base_T_camera(self, image: str) -> Pose:
        """Raises UndeterminedError, as the other lookups by image do."""
        return self._at(self.hands, image) @ self.mount.pose

    def odom_T_base(self, image: str) -> Pose:
        return self._at(self.odometry, image)

    @property
    def mount_covariance(self) -> Floats:
        """An axis that a calibration could not observe is unknown to a metre or a radian."""
        observed = self.mount.observed
        return self.mount.covariance * np.outer(observed, observed) + np.diag(~observed)

    @property
    def drives(self) -> bool:
        poses = Pose.stack([Pose.identity()] if not self.odometry else list(self.odometry.values()))
        return bool(np.abs(poses.minus(poses[0])).max() > MIN_MOTION)

    def base_covariance(self, image: str, parent_T_base: Pose) -> Floats:
        """What the mount's uncertainty adds to that of a base located through it."""
        covariance = self.mount_covariance
        camera_T_hand = self.mount.pose.inverse()
        hand_T_base = self._at(self.hands, image).inverse()
        camera_T_base = camera_T_hand @ hand_T_base
        in_camera = composed_covariance(
            camera_T_hand, inverse_covariance(self.mount.pose, covariance), hand_T_base, _EXACT
        )
        parent_T_camera = parent_T_base @ camera_T_base.inverse()
        return composed_covariance(parent_T_camera, _EXACT, camera_T_base, in_camera)

    def unobserved(self, map_T_base: Pose) -> tuple[str, ...]:
        """A level base inherits the unknown height of a camera calibrated by driving."""
        level = self.hands is None and map_T_base.rotation[2, 2] > 0.99
        return ("z",) if level and "z" in self.mount.unobserved else ()

    @property
    def findings(self) -> list[Finding]:
        reach = max(norm(pose.xyz) for pose in [self.mount.pose, *(self.hands or {}).values()])
        what = "the way from the base to the camera"
        findings = length_findings(float(reach), what)
        findings = findings or mounting_findings(self.mount.pose.xyz, what)
        if isinstance(self.mount, GivenPose) and self.mount.findings:
            findings += self.mount.findings
        elif self.mount.verdict != "good":
            findings.append(_WEAK_MOUNT)
        return [*findings, _ASSUMED_MOUNT] if self.mount_assumed else findings

    def misreadings(self, images: Sequence[str], *, driven: bool = False) -> list[Slip]:
        """`base_T_camera` in these images with each usual slip undone; or `odom_T_camera`."""
        odometry = self.odometry if driven else None
        odom, hands = (
            Pose.stack([self._at(of, i) for i in images]) for of in (odometry, self.hands)
        )
        mount = self.mount.pose
        slips = [
            replace(slip, poses=odom @ slip.poses @ mount)
            for slip in (usual_slips(hands, "the hand's poses") if self.hands else [])
        ]
        slips += [
            replace(slip, poses=odom @ hands @ slip.poses)
            for slip in (usual_slips(mount, "the camera's pose") if mount.xyz.any() else [])
        ]  # with no xyz, the camera is its own hand
        return slips + [
            replace(slip, poses=slip.poses @ hands @ mount)
            for slip in (usual_slips(odom, "the odometry") if odometry else [])
        ]

    def _at(self, poses: Mapping[str, Pose] | None, image: str) -> Pose:
        if poses is None:
            return Pose.identity()
        if image not in poses:
            why = self.gaps.get(image, "The robot's pose is not given for it.")
            raise UndeterminedError(Finding("no_robot_pose", why))
        return poses[image]
