"""From observations of a known object to the robot's poses in the map."""

from collections.abc import Iterable, Mapping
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
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.findings import ADVICE, SYMMETRIC, by_code
from mirror_calibration.landmark.fix import find_fix
from mirror_calibration.landmark.focal import estimate_focal
from mirror_calibration.landmark.fuse import fused_sighting
from mirror_calibration.landmark.intrinsics import focal_covariance, intrinsics_error
from mirror_calibration.landmark.options import LandmarkOptions
from mirror_calibration.landmark.repeatability import Repeatability, hand_moved, judge_scatter
from mirror_calibration.landmark.sighting import FreeMotionError, Sighting
from mirror_calibration.landmark.symmetry import flat_symmetries
from mirror_calibration.landmark.views import Views
from mirror_calibration.measurement.intrinsics import IntrinsicsError
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Features, Target

METHOD = "landmark"
_EXACT = np.zeros((6, 6))
# Metres and radians. Images of one scene from places further apart are left to contradict each other.
_SAME_PLACE = 0.01
_NO_LENS_ERROR: Floats = np.zeros((5, 5))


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
    if options.fuse and not chain:
        raise InputError("fusing views needs the camera's pose on the robot in each")
    if chain and camera.is_stereo:
        chain = replace(chain, mount=chain.mount.moved_to(camera.lens_T_frame.inverse()))
    views = Views(camera, target, observations)
    failures = {image: Finding("target_not_found", why) for image, why in (unseen or {}).items()}
    job = _Job(views, target, chain, options, failures)
    try:
        if options.estimate_focal:
            job.views = views.through(estimate_focal(camera, views.sample(), options.seed))
        return job.location(job.fused() if options.fuse else job.separate())
    except UndeterminedError as error:
        return Location(Result.failed(METHOD, error.finding, *views.findings), camera)


@dataclass(eq=False)
class _Job:
    views: Views
    target: Target
    chain: Chain | None
    options: LandmarkOptions
    failures: dict[str, Finding]
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rig_T_cameras: dict[str, Pose] = field(default_factory=dict)  # of the views that were fused

    def separate(self) -> dict[str, Sighting]:
        """By image, with its camera as the rig."""
        sightings = {}
        for image, rows in self.views.items():
            try:
                if self.chain:
                    self.chain.base_T_camera(image)
                camera = self.views.camera
                fix = find_fix(rows, camera, seed=self.options.seed, rough=self._rough)
                sightings[image] = Sighting.of(fix, camera)
            except UndeterminedError as error:
                self._fail(image, error)
        return sightings

    def fused(self) -> dict[str, Sighting]:
        """Under the last image's name, with its camera as the rig."""
        assert self.chain
        places = {}
        for image in self.views:
            try:
                places[image] = self.chain.odom_T_base(image) @ self.chain.base_T_camera(image)
            except UndeterminedError as error:
                self._fail(image, error)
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
        self.notes += [f"{len(copies)} image(s) repeat another, and were not counted."] * bool(
            copies
        )
        self.rig_T_cameras = {name: places[last].inverse() @ pose for name, pose in places.items()}
        self.details["fused"] = len(places)
        try:
            sighting = fused_sighting(
                self.views.camera, self.views, self.rig_T_cameras, self._symmetries(),
                self._rough, self.options.seed,
            )  # fmt: skip
        except UndeterminedError as error:
            self._fail(last, error)
            return {}
        used = set(self.views.observations.image[sighting.source[sighting.kept]].tolist())
        self.failures |= {image: _DISAGREES for image in places if image not in used}
        return {last: sighting}

    def location(self, sightings: Mapping[str, Sighting]) -> Location:
        camera, options = self.views.camera, self.options
        rejected = {image: str(why) for image, why in self.failures.items()}
        reasons = by_code((i, why.amended(before="No pose.")) for i, why in self.failures.items())
        common = self.views.findings + target_findings(self.target)
        map_T_target = self.target.parent_T_target
        heights = [(map_T_target @ s.target_T_rig).xyz[2] for s in sightings.values()]
        lowest = min(heights, key=abs, default=0.0) if self.target.pose else 0.0
        common += height_findings(map_T_target.xyz, "the target's height", lowest)
        common += self.chain.findings if self.chain else []
        if not sightings:
            failed = Result(
                METHOD, "failed", (reasons or [_NOTHING]) + common, None, rejected=rejected
            )
            return Location(replace(failed, details=self.details), camera)
        common += self._chain_findings(sightings)
        if options.unlabelled and isinstance(self.target.pattern, Features) and self._symmetries():
            common.append(SYMMETRIC)
        estimated, error = self._lens(sightings)

        transforms, doubts = [], []
        for image, sighting in sightings.items():
            covariance = sighting.covariance + sighting.lens.pose_covariance(estimated)
            findings = [*common, *sighting.findings]
            if error:
                mean_square = np.outer(error.corrections, error.corrections) + error.covariance
                bias = sighting.lens.pose_covariance(mean_square)
                covariance = covariance + bias
                findings += error.findings(np.sqrt(np.diag(bias)), options.tolerance)
            transform = self._in_map(image, sighting.target_T_rig, covariance)
            transform, found = judge(transform, options.tolerance, findings, ADVICE)
            transforms.append(transform)
            doubts += [(image, doubt) for doubt in found[len(common) :]]
        reasons = [*common, *by_code(doubts), *reasons]

        cameras = {
            image: self.target.parent_T_target @ sighting.target_T_rig
            for image, sighting in sightings.items()
        }
        first = next(iter(cameras))
        cameras |= {image: cameras[first] @ pose for image, pose in self.rig_T_cameras.items()}
        residuals = self._residuals(sightings.values())
        details = self.details | {
            "views": len(cameras),
            **self.target.pose_details,
            "ruler": {f"camera to the features seen, in {first}": sightings[first].distance},
            "notes": [*self.views.notes, *self.notes, *target_notes(self.target)],
        }
        result = Result(
            METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms,
            rejected=rejected, details=details, residuals=residuals,
        )  # fmt: skip
        return Location(result, camera, cameras)

    def _chain_findings(self, sightings: Mapping[str, Sighting]) -> list[Finding]:
        """Slips on the way from the map to the base, told by the poses that they lead to."""
        chain, images = self.chain, list(sightings)
        cameras = Pose.stack([sighting.target_T_rig for sighting in sightings.values()])
        bases, findings = None, []
        if chain:
            bases = cameras @ Pose.stack([chain.base_T_camera(i) for i in images]).inverse()
            undone = {
                slip: cameras @ way.inverse() for slip, way in chain.misreadings(images).items()
            }
            findings = self._scatter_findings(sightings, bases, undone)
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
        self, sightings: Mapping[str, Sighting], bases: Pose, undone: Mapping[Finding, Pose]
    ) -> list[Finding]:
        assert self.chain
        if self.chain.hands is None or len(sightings) < 2:
            return []
        self.details["repeatability"] = asdict(Repeatability.of(bases))
        if not hand_moved(Pose.stack([self.chain.hands[image] for image in sightings])):
            return []
        covariances = [
            self._in_target(image, sighting.target_T_rig, sighting.covariance)[1]
            for image, sighting in sightings.items()
        ]
        findings, notes = judge_scatter(
            bases, np.array(covariances), undone, self.options.tolerance
        )
        self.notes += notes
        return findings

    @property
    def _rough(self) -> Pose | None:
        rough = self.options.rough_pose
        return rough.inverse() @ self.target.parent_T_target if rough else None

    def _symmetries(self) -> list[Pose]:
        if self.options.unlabelled and isinstance(self.target.pattern, Features):
            return flat_symmetries(self.views.model)
        return self.target.symmetries()

    def _fail(self, image: str, error: UndeterminedError) -> None:
        self.failures[image] = error.finding
        if isinstance(error, FreeMotionError) and error.circle:
            self.details.setdefault("circle_in_camera", {})[image] = error.circle

    def _lens(self, sightings: Mapping[str, Sighting]) -> tuple[Floats, IntrinsicsError | None]:
        """The covariance of the intrinsics that were estimated, and any error in those given."""
        camera, copies = self.views.camera, self.views.copies
        evidence = [s.lens for image, s in sightings.items() if copies.get(image) not in sightings]
        estimated = _NO_LENS_ERROR
        if self.options.estimate_focal:
            estimated = focal_covariance(evidence[:: self.views.stride])
            sigma = np.sqrt(np.diag(estimated)[:2]) * [camera.fx, camera.fy]
            self.details["focal"] = {
                "fx": camera.fx, "fy": camera.fy, "aspect": camera.fy / camera.fx,
                "sigma": sigma.tolist(),
            }  # fmt: skip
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

    def _residuals(self, sightings: Iterable[Sighting]) -> Residuals:
        source, error, kept = map(
            np.concatenate, zip(*((s.source, s.error, s.kept) for s in sightings), strict=True)
        )
        rows = self.views.observations[source]
        wrong = {
            image: list(dict.fromkeys(left_out.feature.tolist()))
            for image, left_out in rows[~kept].by_image().items()
        }
        self.details |= {"rejected_points": wrong} if wrong else {}
        return Residuals(rows.image, rows.pixel, error, kept)


_NOTHING = Finding(
    "target_not_found",
    "The target was not found in any image. Check the target file, and that the target is whole, "
    "sharp and large enough in the image.",
)
_DISAGREES = Finding(
    "inconsistent_poses",
    "It disagrees with the other views; check the hand's pose or the odometry for it.",
)
