"""From observations of a known object to the robot's poses in the map."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.plausibility import (
    height_findings,
    target_findings,
    target_notes,
)
from mirror_calibration.estimation.slips import Slip
from mirror_calibration.estimation.upright import check_way_up, is_level, is_tipped
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.landmark.chain import MIN_MOTION, Chain
from mirror_calibration.landmark.checks import (
    SYMMETRIC,
    by_code,
    linkage_findings,
    pose_findings,
    refusal,
)
from mirror_calibration.landmark.equipment_found import advice
from mirror_calibration.landmark.estimate import PoseEstimate
from mirror_calibration.landmark.focal import estimate_focal
from mirror_calibration.landmark.linkage import Linkage
from mirror_calibration.landmark.options import LandmarkOptions
from mirror_calibration.landmark.repeatability import (
    Repeatability,
    judge_scatter,
    slip_behind_scatter,
)
from mirror_calibration.landmark.solver import PoseSolver
from mirror_calibration.landmark.symmetry import flat_symmetries
from mirror_calibration.landmark.views import RowsByImage
from mirror_calibration.measurement.ruler import ruler_notes, with_ruler
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Features, Target

METHOD = "landmark"
_EXACT = np.zeros((6, 6))
# Metres and radians. Images of one scene from places further apart are left to contradict each other.
_SAME_PLACE = 0.01
_MAX_VIEWS_FOR_SLIPS = 8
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
    "For fused views, check too the camera's pose on the robot, the hand's poses and the "
    "odometry: they are in metres and radians, with quaternions as x, y, z, w."
)


@dataclass(frozen=True, eq=False)
class Location:
    """`camera` has the estimated focal lengths, if any. `cameras` are `map_T_camera` by image.

    The poses rest on `refined_camera` and `refined_target`, where the given ones were corrected.
    """

    result: Result
    camera: Camera
    cameras: Mapping[str, Pose] = field(default_factory=dict)
    refined_camera: Camera | None = None
    refined_target: Target | None = None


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
    try:
        if options.estimate_focal:
            views.camera = estimate_focal(camera, [views[i] for i in views.sample()], options.seed)
        locator = _Locator(PoseSolver(views, target, options), chain, failures)
        return locator.location(locator.fused() if options.fuse else locator.separate())
    except UndeterminedError as error:
        return Location(Result.failed(METHOD, error.finding, *views.findings), camera)


@dataclass(frozen=True, eq=False)
class _Summary:
    """What is kept of a `PoseEstimate`, so that thousands fit in memory.

    `parts` are the shares of the `covariance` by source. `source` indexes observations.
    """

    target_T_rig: Pose
    covariance: Floats
    distance: float
    parts: Mapping[str, Floats]
    findings: list[Finding]
    source: Ints
    error: Floats
    inliers: Mask


@dataclass(eq=False)
class _Locator:
    solver: PoseSolver
    chain: Chain | None
    failures: dict[str, Finding]
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rig_T_cameras: dict[str, Pose] = field(default_factory=dict)  # of the views that were fused

    def __post_init__(self) -> None:
        self.views, self.target, self.options = (
            self.solver.views,
            self.solver.target,
            self.solver.options,
        )

    def separate(self) -> dict[str, _Summary]:
        """By image, with its camera as the rig."""
        self.solver.learn_from_each()
        summaries = {}
        for image in self.views:
            try:
                if self.chain:
                    self.chain.base_T_camera(image)
                summaries[image] = self._summary(image, self.solver.alone(image))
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
        try:
            estimate, linkage = self.solver.fused(
                self.rig_T_cameras, self._symmetries(), self.chain
            )
            summary = self._summary(last, estimate, linkage)
        except UndeterminedError as error:
            slips = self._fused_slips(places)
            self.failures[last] = slips[0] if slips else error.finding.amended(after=_FUSING_ADVICE)
            return {}
        used = set(self.views.observations.image[summary.source[summary.inliers]].tolist())
        self.failures |= {image: _DISAGREES for image in places if image not in used}
        doubts = linkage_findings(linkage, self.chain, self.options.tolerance)
        if doubts or len(used) < len(places) or linkage.level > self.options.tolerance.position / 2:
            doubts = self._fused_slips(places) or doubts
        return {last: replace(summary, findings=[*doubts, *summary.findings])}

    def _fused_slips(self, places: Mapping[str, Pose]) -> list[Finding]:
        """`places` are `odom_T_camera`. Each view alone should put the odometry in the same place."""
        assert self.chain
        poses = self.solver.poses_alone(list(places)[:: 1 + len(places) // _MAX_VIEWS_FOR_SLIPS])
        if len(poses) < 2:
            return []
        cameras = Pose.stack(list(poses.values()))
        undone = [
            replace(slip, poses=cameras @ slip.poses.inverse())
            for slip in self.chain.misreadings(list(poses), driven=True)
        ]
        as_given = cameras @ Pose.stack([places[image] for image in poses]).inverse()
        slip = slip_behind_scatter(as_given, undone, self.options.tolerance)
        return [slip.amended(before="The views disagree.")] if slip else []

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
        common += self.solver.slips
        if not summaries:
            failed = Result.failed(METHOD, *(reasons or [_NOTHING]), *common)
            return Location(replace(failed, rejected=rejected, details=self.details), camera)
        common += self._chain_findings(summaries)
        if options.unlabelled and isinstance(self.target.pattern, Features) and self._symmetries():
            common.append(SYMMETRIC)
        equipment = self.solver.found
        common += self.solver.equipment_findings
        self._note_focal()

        transforms, by_image = [], []
        for image, summary in summaries.items():
            transform, parts = self._in_map(image, summary)
            findings, how = [*common, *summary.findings], advice(parts, options.tolerance)
            transform, found = judge(transform, options.tolerance, findings, how)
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
            **self._measured.pose_details,
            **equipment.details,
            "ruler": {
                f"camera to the features seen, in {image}": summaries[image].distance
                for image in (first, list(summaries)[-1])
            },
            "notes": [
                *self.views.notes,
                *self.notes,
                *target_notes(self.target),
                *ruler_notes(self.target),
                *([] if self.solver.slips else equipment.notes),
            ],
        }
        result = Result(METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms)
        result = replace(result, rejected=rejected, details=details, residuals=residuals)
        if self.solver.slips:
            return Location(result, camera, cameras)
        lens = equipment.correction.camera if equipment.correction.corrects_lens else None
        return Location(result, camera, cameras, lens, equipment.refined_target)

    @cached_property
    def _measured(self) -> Target:
        return with_ruler(self.target)

    def _summary(
        self, image: str, estimate: PoseEstimate, linkage: Linkage | None = None
    ) -> _Summary:
        """Raises UndeterminedError where the estimate is no answer."""
        refused, circle = refusal(estimate)
        if circle:
            self.details.setdefault("circle_in_camera", {})[image] = circle
        if refused:
            raise UndeterminedError(refused)
        parts, findings = self.solver.equipment_in(image, estimate, linkage)
        return _Summary(
            target_T_rig=estimate.target_T_rig,
            covariance=estimate.covariance + parts.pop("total"),
            distance=estimate.fit.distance,
            parts={"view": estimate.covariance, **parts},
            findings=findings + pose_findings(estimate, self.views.camera),
            source=estimate.fit.rows.source,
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

            # Made only when they are needed, as a live node comes here for every image.
            def undone() -> list[Slip]:
                slips = chain.misreadings(images)
                return [replace(slip, poses=cameras @ slip.poses.inverse()) for slip in slips]

            findings = self._scatter_findings(summaries, bases, undone)
        way_up = check_way_up(self.target, cameras.rotation, bases.rotation if bases else None)
        self.notes += way_up.notes
        findings += way_up.findings
        map_T_target = self.target.pose
        if bases and map_T_target and not findings and is_tipped((map_T_target @ bases).rotation):
            findings += [
                slip.finding.amended(before="The base comes out tipped over.")
                for slip in undone()
                if is_level((map_T_target @ slip.poses).rotation)
            ][:1]
        return findings

    def _scatter_findings(
        self, summaries: Mapping[str, _Summary], bases: Pose, undone: Callable[[], list[Slip]]
    ) -> list[Finding]:
        assert self.chain
        if self.chain.hands is None or len(summaries) < 2:
            return []
        self.details["repeatability"] = asdict(Repeatability.of(bases))
        hands = Pose.stack([self.chain.hands[image] for image in summaries])
        if np.abs(hands.minus(hands[0])).max() <= MIN_MOTION:
            return []
        covariances = [np.add(*self._in_target(*each)[1:]) for each in summaries.items()]
        findings, notes = judge_scatter(
            bases, np.array(covariances), undone(), self.options.tolerance
        )
        self.notes += notes
        return findings

    def _symmetries(self) -> list[Pose]:
        if self.options.unlabelled and isinstance(self.target.pattern, Features):
            return flat_symmetries(self.views.model)
        return self.target.symmetries()

    def _note_focal(self) -> None:
        if not self.options.estimate_focal:
            return
        camera, square = self.views.camera, self.solver.found.correction.mean_square
        sigma = np.sqrt(np.diag(square)[:2]) * [camera.fx, camera.fy]
        focal = {"fx": camera.fx, "fy": camera.fy, "aspect": camera.fy / camera.fx}
        self.details["focal"] = focal | {"sigma": sigma.tolist()}
        self.notes += [
            f"Estimated fx {camera.fx:.1f} +- {sigma[0]:.1f} px and fy {camera.fy:.1f} +- "
            f"{sigma[1]:.1f} px; camera.yaml beside the result has them."
        ]

    def _in_target(self, image: str, summary: _Summary) -> tuple[Pose, Floats, Floats]:
        """From the camera's pose to the base's, where there is a chain.

        With it come the covariances from the image and from the mount.
        """
        pose, covariance = summary.target_T_rig, summary.covariance
        if not (chain := self.chain):
            return pose, covariance, _EXACT
        camera_T_base = chain.base_T_camera(image).inverse()
        covariance = composed_covariance(pose, covariance, camera_T_base, _EXACT)
        pose = pose @ camera_T_base
        # That of fused views has the mount's in it.
        return (
            pose,
            covariance,
            _EXACT if self.rig_T_cameras else chain.base_covariance(image, pose),
        )

    def _in_map(self, image: str, summary: _Summary) -> tuple[Transform, dict[str, Floats]]:
        """And roughly the shares of its covariance, by source."""
        chain = self.chain
        child = chain.base_frame if chain else self.options.camera_frame
        pose, covariance, of_mount = self._in_target(image, summary)
        map_T_target = self.target.parent_T_target
        of_ruler = composed_covariance(map_T_target, self._measured.pose_covariance, pose, _EXACT)
        covariance = composed_covariance(map_T_target, _EXACT, pose, covariance + of_mount)
        pose = map_T_target @ pose
        unobserved = chain.unobserved(pose) if chain else ()
        found = Transform(
            self.options.map_frame, child, pose, covariance + of_ruler, "good", unobserved, image
        )
        parts = {"mount": of_mount, **summary.parts, "ruler": of_ruler}
        if unobserved:
            del parts["mount"]
        return found if chain else found.moved_to(self.views.camera.lens_T_frame), parts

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
