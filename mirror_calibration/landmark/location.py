"""From observations of a known object to the robot's poses in the map."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.plausibility import length_findings, target_findings
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.geometry.rotations import nearest_rotation
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.findings import ADVICE, SYMMETRIC, by_kind
from mirror_calibration.landmark.fix import find_fix
from mirror_calibration.landmark.focal import estimate_focal
from mirror_calibration.landmark.fuse import fused_sighting
from mirror_calibration.landmark.intrinsics import focal_covariance, lens_misfit
from mirror_calibration.landmark.options import LandmarkOptions
from mirror_calibration.landmark.sighting import FreeMotionError, Sighting
from mirror_calibration.landmark.symmetry import flat_symmetries
from mirror_calibration.landmark.views import Views
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Features, Target

METHOD = "landmark"
_EXACT = np.zeros((6, 6))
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
    views = Views(camera, target, observations)
    job = _Job(views, target, chain, options, dict(unseen or {}))
    try:
        if options.estimate_focal:
            job.views = views.through(estimate_focal(camera, views.sample(), options.seed))
        return job.location(job.fused() if options.fuse else job.separate())
    except UndeterminedError as error:
        return Location(Result.failed(METHOD, str(error)), camera)


@dataclass(eq=False)
class _Job:
    views: Views
    target: Target
    chain: Chain | None
    options: LandmarkOptions
    failures: dict[str, str]
    details: dict[str, Any] = field(default_factory=dict)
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
        reasons = by_kind((image, f"No pose. {why}") for image, why in self.failures.items())
        if not sightings:
            failed = Result(METHOD, "failed", reasons or [_NOTHING], None, rejected=self.failures)
            return Location(replace(failed, details=self.details), camera)
        common = target_findings(self.target) + (self.chain.findings if self.chain else [])
        # A map may be kilometres wide, but hardly that high.
        common += length_findings(self.target.parent_T_target.xyz[2], "the target's height", 100.0)
        if options.unlabelled and isinstance(self.target.pattern, Features) and self._symmetries():
            common.append(SYMMETRIC)
        estimated, misfit, lens_finding = self._lens(sightings)

        transforms, doubts = [], []
        for image, sighting in sightings.items():
            bias = sighting.lens.pose_covariance(misfit)
            covariance = sighting.covariance + sighting.lens.pose_covariance(estimated) + bias
            biased = (np.diag(bias) > options.tolerance.per_axis**2).any()
            findings = [*common, *sighting.findings, *[lens_finding] * bool(biased)]
            transform = self._in_map(image, sighting.target_T_rig, covariance)
            transform, found = judge(transform, options.tolerance, findings, ADVICE)
            transforms.append(transform)
            doubts += [(image, doubt) for doubt in found[len(common) :]]
        reasons = [*common, *by_kind(doubts), *reasons]

        cameras = {
            image: self.target.parent_T_target @ sighting.target_T_rig
            for image, sighting in sightings.items()
        }
        first = next(iter(cameras))
        cameras |= {image: cameras[first] @ pose for image, pose in self.rig_T_cameras.items()}
        residuals = self._residuals(sightings.values())
        details = self.details | {
            "views": len(cameras),
            "target_pose_given": self.target.pose is not None,
            "ruler": {f"camera to the features seen, in {first}": sightings[first].distance},
            "notes": [*self.views.notes, *self.details.get("notes", [])],
        }
        if self.chain and self.chain.hands is not None and len(transforms) > 1:
            base_T_maps = Pose.stack([transform.pose for transform in transforms]).inverse()
            details["repeatability"] = _repeatability(base_T_maps @ self.target.parent_T_target)
        result = Result(
            METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms,
            rejected=self.failures, details=details, residuals=residuals,
        )  # fmt: skip
        return Location(result, camera, cameras)

    @property
    def _rough(self) -> Pose | None:
        rough = self.options.rough_pose
        return rough.inverse() @ self.target.parent_T_target if rough else None

    def _symmetries(self) -> list[Pose]:
        if self.options.unlabelled and isinstance(self.target.pattern, Features):
            return flat_symmetries(self.views.model)
        return self.target.symmetries()

    def _fail(self, image: str, error: UndeterminedError) -> None:
        self.failures[image] = str(error)
        if isinstance(error, FreeMotionError) and error.circle:
            self.details.setdefault("circle_in_camera", {})[image] = error.circle

    def _lens(self, sightings: Mapping[str, Sighting]) -> tuple[Floats, Floats, str]:
        """The mean squares of the intrinsics' errors from estimation and from misfit; a finding."""
        camera, evidence = self.views.camera, [sighting.lens for sighting in sightings.values()]
        estimated = _NO_LENS_ERROR
        if self.options.estimate_focal:
            estimated = focal_covariance(evidence[:: self.views.stride])
            sigma = np.sqrt(np.diag(estimated)[:2]) * [camera.fx, camera.fy]
            self.details["focal"] = {
                "fx": camera.fx, "fy": camera.fy, "aspect": camera.fy / camera.fx,
                "sigma": sigma.tolist(),
            }  # fmt: skip
            self.details["notes"] = [
                f"Estimated fx {camera.fx:.1f} +- {sigma[0]:.1f} px and fy {camera.fy:.1f} +- "
                f"{sigma[1]:.1f} px; camera.yaml beside the result has them."
            ]
        # Between fused views, the arm's errors would pass for the lens's.
        misfit = None if self.options.fuse else lens_misfit(evidence, camera)
        return (estimated, *misfit) if misfit else (estimated, _NO_LENS_ERROR, "")

    def _in_map(self, image: str, target_T_camera: Pose, covariance: Floats) -> Transform:
        chain, pose, child = self.chain, target_T_camera, self.options.camera_frame
        if chain:
            camera_T_base = chain.base_T_camera(image).inverse()
            covariance = composed_covariance(pose, covariance, camera_T_base, _EXACT)
            pose, child = pose @ camera_T_base, chain.base_frame
            # The mean over fused views is no less than what one shared error would do.
            through = self.rig_T_cameras or [image]
            covariance += np.mean([chain.base_covariance(name, pose) for name in through], axis=0)
        map_T_target = self.target.parent_T_target
        covariance = composed_covariance(
            map_T_target, self.target.pose_covariance, pose, covariance
        )
        pose = map_T_target @ pose
        unobserved = chain.unobserved(pose) if chain else ()
        return Transform(self.options.map_frame, child, pose, covariance, "good", unobserved, image)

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


def _repeatability(base_T_targets: Pose) -> dict[str, float]:
    """Their RMS scatter, which is the whole chain's error where the base stood still."""
    rotation = nearest_rotation(base_T_targets.rotation.sum(axis=0))
    errors = base_T_targets.minus(Pose(rotation, base_T_targets.xyz.mean(axis=0)))
    metres, radians = np.sqrt(np.square(errors).mean(axis=0).reshape(2, 3).sum(axis=1)).tolist()
    return {"metres": metres, "radians": radians}


_NOTHING = (
    "The target was not found in any image. Check the target file, and that the target is whole, "
    "sharp and large enough in the image."
)
_DISAGREES = "It disagrees with the other views; check the hand's pose or the odometry for it."
