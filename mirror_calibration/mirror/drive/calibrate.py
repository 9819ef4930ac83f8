"""From a drive before a fixed mirror to a result."""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.plausibility import length_findings
from mirror_calibration.estimation.verdict import judge
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.measurement.odometry_checks import (
    MIN_SWING,
    STRAIGHT,
    TAKEN_AS_IDEAL,
    base_frame_findings,
    covered_stamps,
    mismatch,
    odometry_details,
    odometry_findings,
)
from mirror_calibration.measurement.odometry_slips import fits_poorly, odometry_slip, with_slip
from mirror_calibration.mirror import checks as view_checks
from mirror_calibration.mirror.assessment import Assessment, assess
from mirror_calibration.mirror.body import reconstruct_body
from mirror_calibration.mirror.budget import Budget
from mirror_calibration.mirror.calibrate import (
    METHOD,
    MirrorCalibration,
    calibrate_views,
    view_details,
)
from mirror_calibration.mirror.drive import checks
from mirror_calibration.mirror.drive.fit import DriveSolution, fit_drive, initial_path
from mirror_calibration.mirror.drive.guidance import KEEP_WEAVING, Coverage
from mirror_calibration.mirror.drive.height import choose_height, place
from mirror_calibration.mirror.drive.initialize import (
    DriveEstimate,
    check_coverage,
    initial_estimate,
)
from mirror_calibration.mirror.drive.options import DriveOptions
from mirror_calibration.mirror.drive.sheet import Sightings, find_sightings, without_sheet
from mirror_calibration.mirror.equipment_found import equipment_details, equipment_notes
from mirror_calibration.mirror.joint import fit_equipment, with_equipment_removed
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.refine import Refined
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import AXES, Residuals, Result, Transform
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory

_USUAL_HEIGHT = 0.3  # metres; bumps sway the camera in proportion, which is all that it is used for
_MIN_HAND_VIEWS = 3  # for a glass of their own
_TOO_ALIKE = Finding(
    "degenerate_motion",
    f"The views of the mirror are too alike, as far as the noise can tell. {KEEP_WEAVING}",
)


@dataclass(frozen=True, eq=False)
class DriveCalibration(MirrorCalibration):
    """`target` has the pose that was found, with a height of no meaning if that is unobserved."""

    target: Target | None = None
    drive: DriveSolution | None = None
    height_from_tf: bool = False


def calibrate_drive(
    camera: Camera,
    target: Target,
    observations: Observations,
    odometry: Trajectory,
    options: MirrorOptions | None = None,
    drive: DriveOptions | None = None,
    floor_target: Target | None = None,
) -> DriveCalibration:
    """The robot followed `odometry` before one fixed mirror. The target needs no pose.

    Views without odometry, or whose mirror moved by itself, count as hand-held. The features of a
    `floor_target` have the prefixes of `model.sheet_features`. Raises InputError as `calibrate_mirror`.
    """
    options, drive = options or MirrorOptions(), drive or DriveOptions()
    if options.mirrors != 1:
        raise InputError(f"a drive is before one mirror, not {options.mirrors}")
    if floor_target and (drive.target_height, drive.height) != (None, None):
        raise InputError("give a height or a floor target, not both")
    if floor_target and len(floor_target.points) < 4:
        raise InputError("a floor target needs 4 points or more")
    target = target.in_frame(options.base_frame)
    observations, of_sheet = without_sheet(observations, floor_target)
    stamps = np.unique(observations.stamp[~np.isnan(observations.stamp)])
    if len(observations) and not len(stamps):
        raise InputError(
            "no image has a stamp; a drive needs a column 'stamp', or photos named by their stamps "
            "in seconds"
        )
    run = _Run(target, Odometry(odometry), drive, floor_target, of_sheet)
    doubts = odometry_findings(odometry)
    try:
        covered = stamps[covered_stamps(run.odometry, stamps, drive.time_offset)]
        reported = run.odometry.path(covered, corrections(offset=drive.time_offset))
        check_coverage(reported)
    except UndeterminedError as error:
        return DriveCalibration(Result.failed(METHOD, *doubts, error.finding))
    unplaced = Target(target.pattern, counts_checked=target.counts_checked)
    done = calibrate_views(camera, unplaced, observations, options, run.conclude)
    result = done.result
    if not result.transforms:
        # Drift can pass for a slight turn, which the mirror has then not shown.
        slight = Coverage.of(reported).swing < 4 * MIN_SWING
        findings = [STRAIGHT if slight and f is _TOO_ALIKE else f for f in result.findings]
        result = replace(result, reasons=[*doubts, *findings])
    if done.solution and not doubts and fits_poorly(result):
        result = with_slip(result, _slip(done.solution, odometry, drive.time_offset))
    if not isinstance(done, DriveCalibration):
        return DriveCalibration(result, done.solution)
    return replace(done, result=result.doubted(*doubts))


def _slip(views: MirrorSolution, given: Trajectory, offset: float) -> list[Finding]:
    """Each reading of the odometry is judged by its initial estimate, from the planes as fitted."""

    def misfit(trajectory: Trajectory) -> float:
        odometry, planes = Odometry(trajectory), views.arrangement.planes[:, 0]
        initial = initial_estimate(planes, views.views.stamps, odometry, offset, ideal=False)
        seen, reported = initial_path(views, initial, odometry)
        return mismatch(seen, reported, np.ones(len(seen) - 1, dtype=bool), initial.corrections)

    return odometry_slip(given, misfit)


@dataclass(frozen=True, eq=False)
class _Run:
    """What a drive has beyond the views of its target."""

    target: Target
    odometry: Odometry
    drive: DriveOptions
    floor_target: Target | None
    of_sheet: list[Observations]

    def conclude(
        self,
        refined: Refined,
        given: Camera | None,
        unplaced: Target,
        observations: Observations,
        options: MirrorOptions,
        of_input: list[Finding],
    ) -> MirrorCalibration:
        found = assess(refined, refined.joint, given, unplaced, np.eye(3), options)
        # The camera's pose does not rest on which way round the board is taken.
        doubts = [*of_input, *(f for f in found.incurable if f.code != "symmetric_target")]
        try:
            if found.fatal:
                alike = found.fatal[0].code == _TOO_ALIKE.code
                raise UndeterminedError(_TOO_ALIKE if alike else found.fatal[0])
            initial = self._initial(refined, options)
            if (with_hand := _with_hand_mirror(refined, initial, unplaced, options)) is not refined:
                refined = with_hand
                found = assess(refined, refined.joint, given, unplaced, np.eye(3), options)
                doubts = [*of_input, *(f for f in found.incurable if f.code != "symmetric_target")]
            sheet, of_sheet = self._sheet(refined, initial)
            solution = fit_drive(refined.joint, initial, self.odometry, sheet, options)
            incurable, curable = checks.check_solution(solution)
        except UndeterminedError as error:
            causes = [error.finding, *view_checks.beyond_the_image(refined.joint), *doubts]
            return DriveCalibration(Result.failed(METHOD, *causes, *found.curable), refined.joint)
        curable += [*found.curable, *view_checks.ambiguous(found.alternatives), *of_sheet]
        done = self._judged(_widened(solution, found), doubts + incurable, curable, options)
        assert done.target is not None
        views, result = solution.views, done.result
        if options.reconstruct:
            points = reconstruct_body(refined.joint, observations, unplaced, options.body_radius)[1]
            in_base = {name: done.target.parent_T_target.apply(p) for name, p in points.items()}
            result = replace(result, points=in_base)
        rows = views.views
        residuals = Residuals(
            observations.image[rows.source], rows.pixels, views.errors, views.inliers
        )
        result = replace(result, rms_px=residuals.rms, residuals=residuals).with_details(
            **view_details(views, rows.centre, done.target, observations),
            hand_held_views=int((~initial.fixed).sum()),
        )
        if views.equipment:
            result = result.with_notes(*equipment_notes(given, views))
            result = result.with_details(**equipment_details(given, views))
        return replace(done, result=result)

    def _initial(self, refined: Refined, options: MirrorOptions) -> DriveEstimate:
        joint, drive = refined.joint, self.drive
        planes, stamps = joint.arrangement.planes[:, 0], joint.views.stamps
        found = initial_estimate(
            planes, stamps, self.odometry, drive.time_offset, ideal=options.ideal
        )
        height = next((z for z in (drive.height, drive.present_height) if z), _USUAL_HEIGHT)
        if drive.target_height is not None:
            height = drive.target_height - (found.mount @ joint.target_T_camera.inverse()).xyz[2]
        return replace(found, mount=found.mount.perturbed(np.eye(6)[2] * np.clip(height, 0, 2)))

    def _sheet(
        self, refined: Refined, initial: DriveEstimate
    ) -> tuple[Sightings | None, list[Finding]]:
        if not self.floor_target:
            return None, []
        up = initial.mount.rotation[2]
        if sheet := find_sightings(
            self.floor_target, self.of_sheet, refined.joint, initial.fixed, up
        ):
            return sheet, []
        seen = any(len(rows) for rows in self.of_sheet)
        return None, [checks.SHEET_NOT_LEVEL if seen else checks.SHEET_NOT_SEEN]

    def _judged(
        self,
        solution: DriveSolution,
        incurable: list[Finding],
        curable: list[Finding],
        options: MirrorOptions,
    ) -> DriveCalibration:
        views, level = solution.views, self.odometry.base_R_level
        lens_T_frame = views.views.camera.lens_T_frame
        height = choose_height(self.drive, self.target, solution.above_floor, options)
        placed = place(solution, height, level, lens_T_frame)
        camera, target = np.sum(list(placed.parts.values()), axis=0)
        parts = {
            name: part[0] for name, part in placed.parts.items() if height.known or name != "height"
        }
        budget = Budget(parts, options.tolerance)
        by_driving = budget.largest in ("views", "odometry")
        advice = Coverage.of(solution.reported).advice if by_driving else budget.advice
        unobserved = () if height.known else (AXES[np.abs(level[:, 2]).argmax()],)
        lens = Transform(
            options.base_frame, options.camera_frame, placed.camera, camera, unobserved=unobserved
        )
        findings = [
            *height.findings(self.target, placed.target),
            *length_findings(
                float(np.hypot(*solution.mount.xyz[:2])), "the way from the base to the camera"
            ),
            *checks.upside_down(placed.camera, placed.target),
            *base_frame_findings(self.odometry, options.base_frame),
            *incurable,
            *curable,
        ]
        transform, findings = judge(
            lens.moved_to(lens_T_frame), options.tolerance, findings, advice
        )
        errors, notes = odometry_details(solution.corrections, solution.corrections_sigma)
        details = {
            "driven_views": len(solution.stamps),
            "steps_left_out": int((~solution.inliers).sum()),
            "mirror_lean": round(solution.lean, 6),
            "odometry": errors,
            "budget": budget.details,
        }
        result = Result(
            METHOD, transform.verdict, findings, transforms=[transform], details=details
        )
        result = result.with_notes(
            height.note,
            *([TAKEN_AS_IDEAL] if options.ideal else notes),
            *checks.typed_pose_notes(self.target, placed.target),
        )
        return DriveCalibration(
            result,
            views,
            enough=not curable and budget.has_enough_views,
            camera=views.camera if views.equipment else None,
            advice=advice,
            target=self.target.with_pose(placed.target, target),
            drive=solution,
            height_from_tf=height.from_tf,
        )


def _with_hand_mirror(
    refined: Refined, initial: DriveEstimate, target: Target, options: MirrorOptions
) -> Refined:
    """With a glass of their own for any hand-held views."""
    joint = refined.joint
    if not joint.equipment or (~initial.fixed).sum() < _MIN_HAND_VIEWS:
        return refined
    views = replace(joint.views, other_glass=~initial.fixed)
    ideal = replace(refined.solution, views=views)
    joint = fit_equipment(ideal, target, joint.inliers, options, joint.equipment.lens_scales)
    return replace(refined, joint=joint, solution=with_equipment_removed(joint))


def _widened(solution: DriveSolution, found: Assessment) -> DriveSolution:
    """By what the views alone leave in doubt, taken to move the camera and not the target."""
    turn = np.kron(np.eye(2), solution.mount.rotation @ solution.views.target_T_camera.rotation.T)
    parts = dict(solution.parts)

    def covering(shift: Floats) -> Floats:
        both = np.concatenate([turn @ shift, shift, np.zeros(len(parts["views"]) - 12)])
        return np.outer(both, both)

    parts["lens"] = parts["lens"] + covering(found.lens_bias)
    parts["views"] = parts["views"] * found.inflation + sum(map(covering, found.alternatives))
    return replace(solution, parts=parts)
