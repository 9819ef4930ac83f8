"""Poses through the equipment: first as it was given, and again where the views correct it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.correction import Correction
from mirror_calibration.landmark.equipment import Equipment
from mirror_calibration.landmark.equipment_found import EquipmentFound
from mirror_calibration.landmark.estimate import PoseEstimate, estimate_pose
from mirror_calibration.landmark.joint import Sighting, fit_equipment, without_evidence
from mirror_calibration.landmark.layout_slips import layout_slip
from mirror_calibration.landmark.linkage import Linkage
from mirror_calibration.landmark.options import MAX_ROWS_A_POSE, LandmarkOptions
from mirror_calibration.landmark.refine import PoseFit
from mirror_calibration.landmark.symmetry import numbered_alike
from mirror_calibration.landmark.views import RowsByImage
from mirror_calibration.measurement.feature_rows import POINT, FeatureRows
from mirror_calibration.measurement.marker_layout import MAX_MARKERS, MarkerLayout
from mirror_calibration.model.target import Markers, Target

_MIN_EQUATIONS = 8  # of a view that says something of the equipment
_OTHER_MINIMUM = 0.2  # radians between two poses of a view
_MIN_VIEWS_TO_CHOOSE = 3  # a layout that is fitted to fewer would favour the pose that it began at
_MAX_LAYOUT_ERROR_PX = 2.0


class PoseSolver:
    """`found` is what the views say of the equipment. `slips` are those in the target file."""

    def __init__(self, views: RowsByImage, target: Target, options: LandmarkOptions) -> None:
        self.views, self.target, self.options = views, target, options
        self.slips: list[Finding] = []
        self.found: EquipmentFound
        self._layout = MarkerLayout.of(target)
        self._sample = views.sample(markers=bool(self._layout))
        self._correction: Correction | None = None
        self._estimates: dict[str, PoseEstimate] = {}
        rough = options.rough_pose
        self._rough = rough.inverse() @ target.parent_T_target if rough else None

    def learn_from_each(self) -> None:
        """Fit the equipment to a sample of the images, each solved by itself."""
        given = first = self._each(self._sample)
        for _ in range(2):
            certain = {image: e for image, e in given.items() if not len(e.alternatives)}
            chosen = certain if 2 * len(certain) >= len(given) else given
            sightings = {
                image: Sighting(
                    self._sized(image, e.fit), e.fit.pose, _sources(e.fit), e.fit.scatter
                )
                for image, e in chosen.items()
            }
            self._estimates = first
            if not self._learn(sightings, [e.fit for e in (first or given).values()]):
                break
            self._estimates = {}
            self._estimates = again = self._each(self._sample, first)
            if all(_same(given.get(image), estimate) for image, estimate in again.items()):
                break
            given = again  # the errors had hidden some poses
        self._look_for_slips(len(first) < len(self._sample), [e.fit for e in first.values()])

    def alone(self, image: str, first: PoseEstimate | None = None) -> PoseEstimate:
        """Raises UndeterminedError. `first` is its estimate with the equipment as given."""
        if image in self._estimates:
            return self._estimates[image]
        rows, pose = self.views[image], first.fit.pose if first else None
        correction = self._correction
        if correction and correction.corrects_print and not pose and (rows.kind != POINT).any():
            pose = self._estimate(rows).fit.pose
        near = first if len(self._sample) < _MIN_VIEWS_TO_CHOOSE else None
        return self._estimate(self._corrected(rows, pose), near=near)

    def poses_alone(self, images: Sequence[str]) -> dict[str, Pose]:
        """`target_T_camera`, of those that have one."""
        return {image: e.target_T_rig for image, e in self._each(images).items()}

    def fused(
        self, rig_T_cameras: Mapping[str, Pose], symmetries: Sequence[Pose], chain: Chain
    ) -> tuple[PoseEstimate, Linkage]:
        """One estimate from these images, which the equipment is fitted to as well."""
        images, places = list(rig_T_cameras), list(rig_T_cameras.values())
        views = [self.views[image] for image in images]
        if (count := sum(map(len, views))) > MAX_ROWS_A_POSE:
            raise InputError(
                f"{count:,} pixels are more than the {MAX_ROWS_A_POSE:,} that can be fused"
            )
        if symmetries:
            mounted = list(map(FeatureRows.mounted, views, places))
            alike = numbered_alike(self.views.camera, mounted, symmetries, self.options.seed)
            views = [
                replace(rows, anchor=turned.anchor, axis=turned.axis)
                for rows, turned in zip(views, alike, strict=True)
            ]
        view = np.repeat(np.arange(len(views)), [len(rows) for rows in views])

        def together(near: PoseEstimate | None = None) -> PoseEstimate:
            mounted = list(map(FeatureRows.mounted, views, places))
            return self._estimate(FeatureRows.concatenate(mounted), view, near)

        try:
            estimate = together()
        except UndeterminedError:
            self._look_for_slips(True, [])
            raise
        fit = estimate.fit
        poses, sources = [place.inverse() @ fit.pose for place in places], _sources(fit)
        sightings = {
            image: Sighting(
                replace(rows, size=fit.rows.size[view == k]), poses[k], sources, fit.scatter
            )
            for k, (image, rows) in enumerate(zip(images, views, strict=True))
            if image in self._sample
        }
        if self._learn(sightings, [fit]):
            views = list(map(self._corrected, views, poses))
            estimate = together()
        self._look_for_slips(False, [fit])
        linkage = Linkage.of(estimate.fit, view, Pose.stack(places), chain)
        places = [linkage.places[k] for k in range(len(places))]
        return together(estimate), linkage

    @property
    def equipment_findings(self) -> list[Finding]:
        """Those on every pose. A slip in the target file is cause enough."""
        return [] if self.slips else self.found.findings

    def equipment_in(
        self, image: str, estimate: PoseEstimate, linkage: Linkage | None
    ) -> tuple[dict[str, Floats], list[Finding]]:
        """As `Correction.covariances`, and the equipment's findings on this pose alone."""
        fit, correction = estimate.fit, self.found.correction
        if linkage:
            parts = correction.covariances(
                None, fit, self.views.places, linkage.gains[estimate.view]
            )
            parts["mount"] = inverse_covariance(fit.block.rig_T_pivot[0], linkage.covariance)
            parts["total"] = parts["total"] + parts["mount"]
        else:
            parts = correction.covariances(image, fit, self.views.places)
        features = self.views.observations.feature[fit.rows.source]
        return parts, [] if self.slips else self.found.findings_of(features, parts["shutter"])

    def _each(
        self, images: Sequence[str], first: Mapping[str, PoseEstimate] | None = None
    ) -> dict[str, PoseEstimate]:
        estimates = {}
        for image in images:
            with suppress(UndeterminedError):
                estimates[image] = self.alone(image, (first or {}).get(image))
        return estimates

    def _estimate(
        self, rows: FeatureRows, view: Ints | None = None, near: PoseEstimate | None = None
    ) -> PoseEstimate:
        """`near` is an estimate before a correction, which was fitted to it. So its alternative
        minima stand, however poorly they now fit."""
        camera = self._correction.camera if self._correction else self.views.camera
        starts = Pose.concatenate([near.fit.pose[None], near.alternatives]) if near else None
        seed = self.options.seed
        found = estimate_pose(rows, camera, seed=seed, rough=self._rough, view=view, starts=starts)
        if near and len(near.alternatives) > len(found.alternatives) and _same(near, found):
            return replace(found, alternatives=near.alternatives, odds=near.odds)
        return found

    def _corrected(self, rows: FeatureRows, pose: Pose | None) -> FeatureRows:
        correction = self._correction
        return correction.corrected(rows, self.views.places, pose) if correction else rows

    def _sized(self, image: str, fit: PoseFit) -> FeatureRows:
        """The image's rows as given, but for the radii that were fitted."""
        if not self._correction:
            return fit.rows
        return replace(self.views[image], size=fit.rows.size)

    def _learn(self, sightings: Mapping[str, Sighting], fits: list[PoseFit]) -> bool:
        """Returns whether the equipment is to be corrected."""
        views, fitted = self.views, np.zeros(0, dtype=np.intp)
        if self._layout:
            counts = Counter(marker for image in sightings for marker in views.markers(image))
            fitted = np.array(sorted(k for k, _ in counts.most_common(MAX_MARKERS)), dtype=np.intp)
            sightings = {
                image: replace(s, rows=s.rows[np.isin(views.places[s.rows.source] // 4, fitted)])
                for image, s in sightings.items()
            }
        sightings = {
            image: seen
            for image, seen in sightings.items()
            if seen.rows.equations[np.isin(seen.rows.source, seen.inliers)].sum() >= _MIN_EQUATIONS
        }
        equipment = Equipment(
            views.camera, self.target, views.model, self.options, self._layout, fitted
        )
        joint = None
        if sightings:
            # Views that make no sense can leave it singular. The checks of each pose then say why.
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                found = fit_equipment(equipment, sightings, views.places)
                joint = found if np.isfinite(found.covariance + found.mean).all() else None
        correction = Correction.of(joint or without_evidence(equipment), fits, views.places)
        self.found = EquipmentFound(correction)
        self._correction = correction if correction.values.any() else None
        return bool(self._correction)

    def _look_for_slips(self, failed: bool, fits: Sequence[PoseFit]) -> None:
        """Where poses failed, or the `fits` with the layout as typed are poor."""
        pattern = self.target.pattern
        poor = [fit.noise > _MAX_LAYOUT_ERROR_PX or fit.inliers.mean() < 0.7 for fit in fits]
        if isinstance(pattern, Markers) and (failed or 2 * sum(poor) > len(poor)):
            views = [self.views[image] for image in self._sample]
            slip = layout_slip(pattern, views, self.options.seed)
            self.slips = [slip] if slip else []


def _sources(fit: PoseFit) -> Ints:
    return fit.rows.source[fit.inliers]


def _same(old: PoseEstimate | None, new: PoseEstimate) -> bool:
    return old is not None and bool(
        angle_between(old.fit.pose.rotation, new.fit.pose.rotation) < _OTHER_MINIMUM
    )
