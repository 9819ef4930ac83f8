"""From observations of a known object to the robot's poses in the map."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.plausibility import (
    height_findings,
    target_findings,
    target_notes,
)
from mirror_calibration.estimation.upright import check_way_up, is_level, is_tipped
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.checks import ADVICE, SYMMETRIC, by_code, pose_findings, refusal
from mirror_calibration.landmark.estimate import estimate_pose
from mirror_calibration.landmark.focal import estimate_focal
from mirror_calibration.landmark.intrinsics import LensEvidence, focal_covariance, intrinsics_error
from mirror_calibration.landmark.options import MAX_ROWS_A_POSE, LandmarkOptions
from mirror_calibration.landmark.repeatability import Repeatability, judge_scatter
from mirror_calibration.landmark.symmetry import flat_symmetries, numbered_alike
from mirror_calibration.landmark.views import RowsByImage
from mirror_calibration.measurement.feature_rows import FeatureRows
from mirror_calibration.measurement.intrinsics import TESTED, IntrinsicsError
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Features, Target

METHOD = "landmark"
_EXACT = np.zeros((6, 6))
# Metres and radians. Images of one scene from places further apart are left to contradict each other.
_SAME_PLACE = 0.01
_MIN_HAND_MOTION = 1e-3  # metres and radians; a hand that moves less is a fixed mount with jitter
_NOTHING = Finding(
    "target_not_found",
    "The target was not found in any image. Check the target file, and that the target is whole, "
    "sharp and large enough in the image.",
)
_DISAGREES = Finding(
    "inconsistent_poses",
    "It disagrees with the other views; check the hand's pose or the odometry for it.",
)
_FUSING_ADVICE = (
    "For fused views, check too the hand's poses and the odometry: they are in metres and "
    "radians, with quaternions as x, y, z, w."
)


@dataclass(frozen=True, eq=False)
class Location:
    """`camera` has the estimated focal lengths, if any. `cameras` are `map_T_camera` by image."""

    result: Result
    camera: Camera
    cameras: Mapping[str, Pose] = field(default_factory=dict)


def locate(
    camera: Camera,
    target: Target,
    observations: Observations,
    chain: Chain | None = None,
    options: LandmarkOptions | None = None,
    unseen: Mapping[str, str] | None = None,
) -> Location:
    """A pose per image: the base's where there is a `chain`, else the camera's.

    `unseen` are further images, which have no observations, each with the reason.
    """
    options = options or LandmarkOptions()
    target = target.in_frame(options.map_frame)
    if options.fuse and not chain:
        raise InputError("fusing views needs the camera's pose on the robot in each")
    if chain and camera.is_stereo:
        chain = replace(chain, mount=chain.mount.moved_to(camera.lens_T_frame.inverse()))
    views = RowsByImage(camera, target, observations)
    failures = {image: Finding("target_not_found", why) for image, why in (unseen or {}).items()}
    locator = _Locator(views, target, chain, options, failures)
    try:
        if options.estimate_focal:
            views.camera = estimate_focal(camera, views.sample(), options.seed)
        return locator.location(locator.fused() if options.fuse else locator.separate())
    except UndeterminedError as error:
        return Location(Result.failed(METHOD, error.finding, *views.findings), camera)


@dataclass(frozen=True, eq=False)
class _Summary:
    """What is kept of a `PoseEstimate`, so that thousands fit in memory. `source` indexes observations."""

    target_T_rig: Pose
    covariance: Floats
    distance: float
    lens: LensEvidence
    findings: list[Finding]
    source: Ints
    error: Floats
    inliers: Mask


@dataclass(eq=False)
class _Locator:
    views: RowsByImage
    target: Target
    chain: Chain | None
    options: LandmarkOptions
    failures: dict[str, Finding]
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rig_T_cameras: dict[str, Pose] = field(default_factory=dict)  # of the views that were fused

    def separate(self) -> dict[str, _Summary]:
        """By image, with its camera as the rig."""
        summaries = {}
        for image, rows in self.views.items():
            try:
                if self.chain:
                    self.chain.base_T_camera(image)
                summaries[image] = self._solve(image, rows)
            except UndeterminedError as error:
                self.failures[image] = error.finding
        return summaries

    def fused(self) -> dict[str, _Summary]:
        """Under the last image's name, with its camera as the rig. No view need suffice alone."""
        assert self.chain
        places = {}
        for image in self.views:
            try:
                places[image] = self.chain.odom_T_base(image) @ self.chain.base_T_camera(image)
            except UndeterminedError as error:
                self.failures[image] = error.finding
        if not places:
            return {}
        *_, last = places
        copies = [
            image
            for image, original in self.views.copies.items()
            if {image, original} <= places.keys()
            and np.abs(places[image].minus(places[original])).max() < _SAME_PLACE
        ]
        for image in copies:
            del places[image]
        if copies:
            self.notes.append(f"{len(copies)} image(s) repeat another, and were not counted.")
        self.rig_T_cameras = {name: places[last].inverse() @ pose for name, pose in places.items()}
        self.details["fused"] = len(places)
        mounted = [self.views[image].mounted(pose) for image, pose in self.rig_T_cameras.items()]
        if (count := sum(map(len, mounted))) > MAX_ROWS_A_POSE:
            raise InputError(
                f"{count:,} pixels are more than the {MAX_ROWS_A_POSE:,} that can be fused"
            )
        if symmetries := self._symmetries():
            mounted = numbered_alike(self.views.camera, mounted, symmetries, self.options.seed)
        view = np.repeat(np.arange(len(mounted)), [len(rows) for rows in mounted])
        try:
            summary = self._solve(last, FeatureRows.concatenate(mounted), view)
        except UndeterminedError as error:
            self.failures[last] = error.finding
            return {}
        used = set(self.views.observations.image[summary.source[summary.inliers]].tolist())
        self.failures |= {image: _DISAGREES for image in places if image not in used}
        return {last: summary}

    def location(self, summaries: Mapping[str, _Summary]) -> Location:
        camera, options = self.views.camera, self.options
        rejected = {image: str(why) for image, why in self.failures.items()}
        reasons = by_code((i, why.amended(before="No pose.")) for i, why in self.failures.items())
        common = self.views.findings + target_findings(self.target)
        map_T_target = self.target.parent_T_target
        heights = [(map_T_target @ s.target_T_rig).xyz[2] for s in summaries.values()]
        lowest = min(heights, key=abs, default=0.0) if self.target.pose else 0.0
        common += height_findings(map_T_target.xyz, "the target's height", lowest)
        common += self.chain.findings if self.chain else []
        if not summaries:
            failed = Result.failed(METHOD, *(reasons or [_NOTHING]), *common)
            return Location(replace(failed, rejected=rejected, details=self.details), camera)
        common += self._chain_findings(summaries)
        if options.unlabelled and isinstance(self.target.pattern, Features) and self._symmetries():
            common.append(SYMMETRIC)
        estimated, error = self._lens(summaries)

        transforms, by_image = [], []
        for image, summary in summaries.items():
            covariance = summary.covariance + summary.lens.pose_covariance(estimated)
            findings = [*common, *summary.findings]
            if error:
                mean_square = np.outer(error.corrections, error.corrections) + error.covariance
                bias = summary.lens.pose_covariance(mean_square)
                covariance = covariance + bias
                findings += error.findings(np.sqrt(np.diag(bias)), options.tolerance)
            transform = self._in_map(image, summary.target_T_rig, covariance)
            transform, found = judge(transform, options.tolerance, findings, ADVICE)
            transforms.append(transform)
            by_image += [(image, finding) for finding in found[len(common) :]]
        reasons = [*common, *by_code(by_image), *reasons]

        cameras = {
            image: self.target.parent_T_target @ summary.target_T_rig
            for image, summary in summaries.items()
        }
        first = next(iter(cameras))
        cameras |= {image: cameras[first] @ pose for image, pose in self.rig_T_cameras.items()}
        residuals = self._residuals(summaries.values())
        details = self.details | {
            "views": len(cameras),
            **self.target.pose_details,
            "ruler": {f"camera to the features seen, in {first}": summaries[first].distance},
            "notes": [*self.views.notes, *self.notes, *target_notes(self.target)],
        }
        result = Result(METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms)
        result = replace(result, rejected=rejected, details=details, residuals=residuals)
        return Location(result, camera, cameras)

    def _solve(self, image: str, rows: FeatureRows, view: Ints | None = None) -> _Summary:
        """Raises UndeterminedError where the rows give no pose. `view` is as in `PoseEstimate`."""
        camera, rough = self.views.camera, self.options.rough_pose
        rough = rough.inverse() @ self.target.parent_T_target if rough else None
        try:
            estimate = estimate_pose(rows, camera, seed=self.options.seed, rough=rough, view=view)
        except UndeterminedError as error:
            advice = "" if view is None else _FUSING_ADVICE
            raise UndeterminedError(error.finding.amended(after=advice)) from None
        refused, circle = refusal(estimate)
        if circle:
            self.details.setdefault("circle_in_camera", {})[image] = circle
        if refused:
            raise UndeterminedError(refused)
        return _Summary(
            target_T_rig=estimate.target_T_rig,
            covariance=estimate.covariance,
            distance=estimate.fit.distance,
            lens=LensEvidence.of(estimate, camera),
            findings=pose_findings(estimate, camera),
            source=rows.source,
            error=estimate.fit.reprojection.error,
            inliers=estimate.fit.inliers,
        )

    def _chain_findings(self, summaries: Mapping[str, _Summary]) -> list[Finding]:
        """Slips on the way from the map to the base, told by the poses that they lead to."""
        chain, images = self.chain, list(summaries)
        cameras = Pose.stack([summary.target_T_rig for summary in summaries.values()])
        bases, findings = None, []
        if chain:
            bases = cameras @ Pose.stack([chain.base_T_camera(i) for i in images]).inverse()
            undone = {
                slip: cameras @ way.inverse() for slip, way in chain.misreadings(images).items()
            }
            findings = self._scatter_findings(summaries, bases, undone)
        way_up = check_way_up(self.target, cameras.rotation, bases.rotation if bases else None)
        self.notes += way_up.notes
        findings += way_up.findings
        map_T_target = self.target.pose
        if bases and map_T_target and not findings and is_tipped((map_T_target @ bases).rotation):
            findings += [
                slip.amended(before="The base comes out tipped over, and would be upright if")
                for slip, poses in undone.items()
                if is_level((map_T_target @ poses).rotation)
            ][:1]
        return findings

    def _scatter_findings(
        self, summaries: Mapping[str, _Summary], bases: Pose, undone: Mapping[Finding, Pose]
    ) -> list[Finding]:
        assert self.chain
        if self.chain.hands is None or len(summaries) < 2:
            return []
        self.details["repeatability"] = asdict(Repeatability.of(bases))
        hands = Pose.stack([self.chain.hands[image] for image in summaries])
        if np.abs(hands.minus(hands[0])).max() <= _MIN_HAND_MOTION:
            return []
        covariances = [
            self._in_target(image, summary.target_T_rig, summary.covariance)[1]
            for image, summary in summaries.items()
        ]
        findings, notes = judge_scatter(
            bases, np.array(covariances), undone, self.options.tolerance
        )
        self.notes += notes
        return findings

    def _symmetries(self) -> list[Pose]:
        if self.options.unlabelled and isinstance(self.target.pattern, Features):
            return flat_symmetries(self.views.model)
        return self.target.symmetries()

    def _lens(self, summaries: Mapping[str, _Summary]) -> tuple[Floats, IntrinsicsError | None]:
        """The covariance of the intrinsics that were estimated, and any error in those given."""
        camera, copies = self.views.camera, self.views.copies
        evidence = [s.lens for image, s in summaries.items() if copies.get(image) not in summaries]
        estimated: Floats = np.zeros((TESTED, TESTED))
        if self.options.estimate_focal:
            estimated = focal_covariance(evidence[:: self.views.stride])
            sigma = np.sqrt(np.diag(estimated)[:2]) * [camera.fx, camera.fy]
            focal = {"fx": camera.fx, "fy": camera.fy, "aspect": camera.fy / camera.fx}
            self.details["focal"] = focal | {"sigma": sigma.tolist()}
            self.notes += [
                f"Estimated fx {camera.fx:.1f} +- {sigma[0]:.1f} px and fy {camera.fy:.1f} +- "
                f"{sigma[1]:.1f} px; camera.yaml beside the result has them."
            ]
        return estimated, intrinsics_error(evidence, camera)

    def _in_target(self, image: str, pose: Pose, covariance: Floats) -> tuple[Pose, Floats]:
        """From the camera's pose to the base's, where there is a chain."""
        if not (chain := self.chain):
            return pose, covariance
        camera_T_base = chain.base_T_camera(image).inverse()
        covariance = composed_covariance(pose, covariance, camera_T_base, _EXACT)
        pose = pose @ camera_T_base
        # The mean over fused views is no less than what one shared error would do.
        through = self.rig_T_cameras or [image]
        return pose, covariance + np.mean(
            [chain.base_covariance(name, pose) for name in through], axis=0
        )

    def _in_map(self, image: str, target_T_camera: Pose, covariance: Floats) -> Transform:
        chain = self.chain
        child = chain.base_frame if chain else self.options.camera_frame
        pose, covariance = self._in_target(image, target_T_camera, covariance)
        map_T_target = self.target.parent_T_target
        covariance = composed_covariance(
            map_T_target, self.target.pose_covariance, pose, covariance
        )
        pose = map_T_target @ pose
        unobserved = chain.unobserved(pose) if chain else ()
        found = Transform(
            self.options.map_frame, child, pose, covariance, "good", unobserved, image
        )
        return found if chain else found.moved_to(self.views.camera.lens_T_frame)

    def _residuals(self, summaries: Collection[_Summary]) -> Residuals:
        rows = self.views.observations[np.concatenate([s.source for s in summaries])]
        error = np.concatenate([s.error for s in summaries])
        inliers = np.concatenate([s.inliers for s in summaries])
        wrong = {
            image: list(dict.fromkeys(left_out.feature.tolist()))
            for image, left_out in rows[~inliers].by_image().items()
        }
        self.details |= {"rejected_points": wrong} if wrong else {}
        return Residuals(rows.image, rows.pixel, error, inliers)
