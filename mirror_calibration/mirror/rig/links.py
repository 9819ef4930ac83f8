"""Each recording fitted by itself, which cleans it and links its camera to its target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.problem import State, Term
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.chain import PIXELS
from mirror_calibration.mirror.calibrate import calibrate_mirror
from mirror_calibration.mirror.equipment import Effects
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import mirror_term
from mirror_calibration.mirror.rig.direct import direct_term, fit_direct
from mirror_calibration.mirror.rig.model import Recording, Rig
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.target import Target

_NOTHING_SEEN = Finding(
    "target_not_found",
    "The target was not found in any image. Check the target file, the number of mirrors (markers "
    "do not read with the wrong one), and that the target is sharp and large enough in the image.",
)
_SINGULAR = Finding("unobservable", "The points seen do not determine the pose.")


@dataclass(frozen=True, eq=False)
class Link:
    """`number` is the recording's place in the rig, and `views` how many images it uses.

    `widening` (6, 6) is what its checks add to the covariance of `target_T_camera`. `alternatives`
    are the shifts to other poses that fit about as well, which other recordings may rule out.
    """

    number: int
    recording: Recording
    solution: MirrorSolution
    views: int
    findings: Sequence[Finding]
    widening: Floats
    alternatives: Sequence[Floats] = ()

    def through(self, camera: Camera) -> "Link":
        """With these as the intrinsics that the corrections start from."""
        views = replace(self.solution.views, camera=camera)
        return replace(self, solution=replace(self.solution, views=views))

    def term(self, state: State) -> Term:
        """Its pixels, with the light's paths at a state of its own blocks."""
        views, equipment = self.solution.views, self.solution.equipment
        if not views.mirrors:
            term = direct_term(views, equipment)
        elif equipment:
            term = Effects(equipment.shape, views, state, np.ones(len(views.view), bool)).term()
        else:
            term = mirror_term(views)
        return replace(term, weights=self.solution.fit.term(PIXELS).weights)


def fit_recording(
    rig: Rig, number: int, options: MirrorOptions, rejected: dict[str, str]
) -> Link | list[Finding]:
    """Its link, or why it gives none. Images are added to `rejected` as they are left out."""
    recording = rig.recordings[number]
    if not len(recording.rows):
        return [_NOTHING_SEEN]
    # From the lens to the print. The frame of a stereo pair and the ruler come after the joint fit.
    camera = replace(rig.cameras[recording.camera], rectification=(), offset=(0.0, 0.0))
    target = Target(rig.targets[recording.target].pattern)
    options = replace(options, base_frame=recording.target, camera_frame=recording.camera)
    fit = _reflected if recording.mirrors else _direct
    try:
        return fit(number, recording, camera, target, options, rejected)
    except InputError as error:
        raise InputError(f"{rig.label(number)}: {error}") from None


def _reflected(
    number: int,
    recording: Recording,
    camera: Camera,
    target: Target,
    options: MirrorOptions,
    rejected: dict[str, str],
) -> Link | list[Finding]:
    found = calibrate_mirror(
        camera, target, recording.rows, replace(options, mirrors=recording.mirrors)
    )
    result, solution = found.result, found.solution
    rejected.update(result.rejected)
    if not result.transforms or not solution:
        return list(result.findings)
    widening = result.transforms[0].covariance - solution.uncertainty.covariance
    if solution.equipment:
        widening = widening - solution.equipment.scale_covariance(solution.target_T_camera.xyz)
    findings = [finding for finding in result.findings if finding.code != "uncertain"]
    return Link(number, recording, solution, len(solution.views), findings, widening)


def _direct(
    number: int,
    recording: Recording,
    camera: Camera,
    target: Target,
    options: MirrorOptions,
    rejected: dict[str, str],
) -> Link | list[Finding]:
    try:
        found = fit_direct(camera, target, recording.rows, options, rejected)
    except (UndeterminedError, np.linalg.LinAlgError) as error:
        return [error.finding if isinstance(error, UndeterminedError) else _SINGULAR]
    findings, exact = found.findings, np.zeros((6, 6))
    return Link(
        number, recording, found.solution, found.images, findings, exact, found.alternatives
    )
