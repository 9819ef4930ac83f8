"""From the fit of an ideal mirror to the joint fit of the pose and the equipment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.noise import MIN_NOISE_PX, OneLevel
from mirror_calibration.estimation.priors import Evidence
from mirror_calibration.estimation.problem import State, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Mask, norm, times
from mirror_calibration.measurement.chain import PIXELS
from mirror_calibration.measurement.equipment_priors import PRINT, focal_tied_to_lens
from mirror_calibration.measurement.marker_layout import MarkerLayout
from mirror_calibration.measurement.print_shape import OF_A_PRINT
from mirror_calibration.measurement.shutter import between_frames
from mirror_calibration.mirror.equipment import MOTION, Effects, Equipment
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import mirror_term
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.view_errors import ViewErrors, measure_view_errors
from mirror_calibration.model.target import Target

_MAX_ROUNDS = 8
_MAX_MARKER_RATIO = 3.0  # of a marker's errors to the usual one
_SETTLED_FACTOR = 1.7  # a weight or a sigma that is off by less costs a few per cent of accuracy
_SETTLED_SHARE = 0.002  # of the rows may be on the wrong side of the gate


def fit_equipment(
    ideal: MirrorSolution,
    target: Target,
    trusted: Mask,
    options: MirrorOptions,
    least: Mapping[str, float],
) -> MirrorSolution:
    """The fit, the size of its errors, the gate and the priors' scales, in turn until they agree.

    `trusted` rows are inliers, and `least` are the smallest scales.
    """
    views, inliers, everything = ideal.views, ideal.inliers, np.ones(len(trusted), dtype=bool)
    in_video, no_motion = between_frames(views.stamps), np.zeros(len(views))
    first = ViewErrors(ideal.uncertainty.noise, no_motion)
    points, layout = np.array(list(target.points.values())), MarkerLayout.of(target)
    equipment = replace(Equipment.expected(views, points, options, first, layout), scales=least)
    state: State = ideal.fit.state
    usable = everything
    if equipment.layout:
        suspects, usable = _misplaced(ideal, equipment, equipment.layout)
        inliers = (inliers | suspects) & usable
    for round_ in range(_MAX_ROUNDS):
        state, before = equipment.completed(state), equipment.errors
        effects = Effects(equipment.shape, views, state, everything)
        term = replace(effects.term(), weights=inliers * before.weight)
        fit = solve(state, [term, *equipment.prior_terms()], tolerance=0.05)
        state, residuals = fit.state, fit.errors_of(PIXELS)
        evidence = Evidence.of(fit, equipment.priors, equipment.scales)
        common = fit.unknowns - len(evidence.groups) + evidence.determined
        common -= 3 * len(views) * (2 if MOTION in state else 1)
        solution = MirrorSolution(views, fit, None, equipment, before.persistence)

        motion = state[MOTION].value if MOTION in state else np.zeros((len(views), 3))
        modes, view = effects.modes()[inliers], views.view[inliers]
        errors = measure_view_errors(residuals[inliers], modes, motion, view, in_video, common)
        errors = errors or ViewErrors(solution.uncertainty.noise, no_motion)
        if options.readout == 0:
            errors = replace(errors, motion=no_motion, motion_dof=0.0)
        scales = focal_tied_to_lens(evidence.scales(least, errors.weight / before.weight))
        gate = OneLevel(MIN_NOISE_PX, everything, trusted=trusted).refitted(fit, PIXELS)
        regated = gate.inliers(residuals) & usable
        settled = _near(errors, before) and (regated != inliers).mean() <= _SETTLED_SHARE
        settled &= all(equipment.scales.get(name, 1.0) == scale for name, scale in scales.items())
        if settled and round_:  # the light's paths were first taken from the ideal fit
            break
        equipment, inliers = replace(equipment, scales=scales, errors=errors), regated
    return solution


def with_equipment_removed(solution: MirrorSolution) -> MirrorSolution:
    """The ideal fit of the views as perfect equipment would have given them.

    Tests of single views are made on this, since all views share the equipment's errors.
    """
    assert solution.equipment
    views, state, term = solution.views, dict(solution.fit.state), solution.fit.term(PIXELS)
    if MOTION in state:
        # It could hide a wrong view. But the ends of a video would stand out for lack of it.
        in_video = between_frames(views.stamps)
        ends = ~in_video & in_video.any()
        state[MOTION] = Vectors(np.where(ends[:, None], state[MOTION].value, 0))
    moves = times(solution.equipment.shape.basis(views.points), state[PRINT].value[0])
    views = replace(views, camera=solution.camera, points=views.points + moves)
    ideal = solution.arrangement.state(views)
    shifts = mirror_term(views).evaluate(ideal)[0] - term.evaluate(state)[0]
    views = replace(views, pixels=views.pixels + shifts)
    # Tests of a few views against the rest magnify whatever is left of the search.
    fit = solve(ideal, [replace(mirror_term(views), weights=term.weights)], tolerance=1e-4)
    return MirrorSolution(views, fit, persistence=solution.persistence)


def _misplaced(
    ideal: MirrorSolution, equipment: Equipment, layout: MarkerLayout
) -> tuple[Mask, Mask]:
    """The rows of markers that the ideal fit missed, and those that a layout can be fitted to."""
    views, errors = ideal.views, norm(ideal.errors)
    owners, everything = layout.owners(views.points), np.ones(len(errors), dtype=bool)
    near = ideal.inliers & (errors < _MAX_MARKER_RATIO * np.median(errors))
    if not (suspects := layout.left_out(owners, near)).any():
        return ~everything, everything
    roomy = replace(equipment, scales={**equipment.scales, **layout.room_for(suspects)})
    state = roomy.completed(ideal.fit.state)
    term = Effects(roomy.shape, views, state, everything).term()
    term = replace(term, weights=(ideal.inliers | suspects[owners]) * roomy.errors.weight)
    fit = solve(state, [term, *roomy.prior_terms()], tolerance=0.3)
    hopeless = suspects & layout.beyond_reach(fit.state[PRINT].value[0, OF_A_PRINT:])
    return suspects[owners], ~hopeless[owners]


def _near(new: ViewErrors, old: ViewErrors) -> bool:
    ratios = np.append((new.motion + 1e-9) / (old.motion + 1e-9), new.weight / old.weight)
    return bool(np.abs(np.log(ratios)).max() < np.log(_SETTLED_FACTOR))
