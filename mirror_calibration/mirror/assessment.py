"""What a refined fit of some views says against itself, before its pose is put to any use."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.plausibility import mounted_target_findings
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import checks
from mirror_calibration.mirror.degeneracy import is_nearly_a_pencil, pencil_test
from mirror_calibration.mirror.equipment_found import intrinsics_findings, marker_findings
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.refine import Refined
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.target import Target

_MAX_EXCESS_OF_A_FIT = 100.0  # of `Uncertainty.excess`: beyond it, more is wrong than the tilts


@dataclass(frozen=True, eq=False)
class Assessment:
    """`fatal` findings leave no answer, and more views would mend the `curable` ones.

    `inflation` is a factor on the views' part of the covariance. `lens_bias` and the `alternatives`
    are shifts (6,) of `target_T_camera`, which the covariance must cover too.
    """

    fatal: list[Finding]
    incurable: list[Finding]
    curable: list[Finding]
    inflation: float
    lens_bias: Floats
    alternatives: list[Floats]


def assess(
    refined: Refined,
    checked: MirrorSolution,
    given: Camera | None,
    target: Target,
    base_R_camera: Floats,
    options: MirrorOptions,
) -> Assessment:
    """`checked` is the joint fit, or that with the body's points. `given` is None if estimated."""
    lens_bias, lens_findings = _check_lens(refined, checked, given, options)
    incurable = [
        *checks.moved(refined),
        *lens_findings,
        *marker_findings(refined.joint),
        *checks.seen_from_behind(refined.solution, target),
        *mounted_target_findings(target),
        *checks.implausible_scale(refined.solution),
    ]
    curable, fatal, inflation = checks.many_rejected(refined), checks.poor_fit(refined), 1.0
    for mirror in reversed(range(options.mirrors)):
        if fatal:
            break
        test = pencil_test(checked, mirror)
        if test.degenerate or (not options.ideal and is_nearly_a_pencil(refined.joint, mirror)):
            fatal = [test.finding(base_R_camera, options.base_frame, options.mirrors)]
            if checked.uncertainty.excess < _MAX_EXCESS_OF_A_FIT:
                # The views fit well, and the checks mean nothing with the pose free.
                incurable, curable = [], []
        else:
            inflation *= test.inflation
    fatal = fatal or checks.behind_mirror(refined.solution)
    alternatives = checks.alternative_minima(refined)
    return Assessment(fatal, incurable, curable, inflation, lens_bias, alternatives)


def _check_lens(
    refined: Refined, solution: MirrorSolution, given: Camera | None, options: MirrorOptions
) -> tuple[Floats, list[Finding]]:
    """The bias that the given intrinsics leave in the pose, and any finding."""
    if not solution.equipment:
        return solution.check_intrinsics(options.tolerance)
    if given and not options.focal_sigma:  # said to be exact, which may be untrue
        return refined.solution.check_intrinsics(options.tolerance)
    return np.zeros(6), intrinsics_findings(given, solution) if given else []
