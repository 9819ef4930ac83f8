"""Slips that turn the whole answer and fit perfectly, told by which way is up.

Cameras and bases are nearly always upright. One that is not is no finding by itself; it is one
where a common slip in the input would account for it.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Chessboard, Target

# The slips turn an answer by a quarter or a half turn. These leave a wide gap around half of that.
MAX_UPRIGHT_ROLL = np.radians(30)
MIN_TURNED_ROLL = np.radians(50)
# A floor's slope and a poor fix together. Any wider, and a wrong reading would be level by chance.
MAX_BASE_TILT = np.radians(10)
# Of the images, so that a few in which a camera was held sideways decide nothing.
_MIN_SHARE = 0.75

_SWAPPED = Finding(
    "swapped_counts",
    "The {body} comes out on its side, as it does when a chessboard's counts are swapped. "
    "inner_corners is [across, down], with the board upright: try [{rows}, {columns}]. If the "
    "counts are right, add `counts_checked: true` to the target file.",
)
_UNTOLD = (
    "These views cannot show whether the chessboard's counts are swapped, which would turn the answer "
    "by 90 degrees. Check that it has {columns} inner corners across (along its x) and {rows} down, "
    "then add `counts_checked: true` to the target file."
)
_HALF_TURNED = (
    "The {body} comes out upside down. If it is not, the chessboard's top-left square is white, as "
    "on one that is printed white on black: add `white_on_black: true` to the target file."
)
_HINT = Finding(
    "swapped_counts",
    "If the fit is poor, check that the chessboard's counts are not swapped. inner_corners is "
    "[across, down], with the board upright: try [{rows}, {columns}].",
)
SCALAR_FIRST = Finding(
    "scalar_first_quaternion",
    "The {body} comes out tipped over, and would be upright if {what} were read as w, x, y, z. "
    "Quaternions are x, y, z, w: put w last, or name a table's columns in its header.",
)
_AS_RPY = "If the order is right, give the rotation as rpy."


@dataclass(frozen=True)
class Remarks:
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()


def read_scalar_first(poses: Pose) -> Pose:
    """What was meant, if quaternions in the order w, x, y, z were read as x, y, z, w."""
    return Pose.from_quaternion(poses.xyz, np.roll(poses.quaternion, -1, axis=-1))


def is_level(bases: Floats) -> bool:
    """Whether most rotations (..., 3, 3) have their z up."""
    return _mostly(bases[..., 2, 2] > np.cos(MAX_BASE_TILT))


def is_tipped(bases: Floats) -> bool:
    """Whether most lean further than any ramp makes them."""
    return _mostly(bases[..., 2, 2] < np.cos(MAX_UPRIGHT_ROLL))


def scalar_first_findings(bases: Pose, name: str) -> list[Finding]:
    """For the poses of a robot on a floor."""
    if is_level(bases.rotation) or not is_level(read_scalar_first(bases).rotation):
        return []
    return [SCALAR_FIRST.format(body="robot", what=f"the quaternions of its {name}")]


def check_way_up(target: Target, cameras: Floats, bases: Floats | None = None) -> Remarks:
    """`cameras` and `bases` are rotations (..., 3, 3) in the target's frame.

    A base is the better witness, since a camera may be mounted on its side. Without a pose, the
    target's own top is taken to be up, which is too unsure for more than a note.
    """
    if not target.pose:
        bases = None
    parent_R_target = (target.pose or Pose.from_rpy([0, 0, 0], [-np.pi / 2, 0, 0])).rotation

    def explains(others: list[Floats]) -> str | None:
        """Which body is upright only under one of these other rotations of the target."""
        if bases is not None and is_level(parent_R_target @ bases):
            return None
        if bases is not None and any(is_level(other @ bases) for other in others):
            return "base"
        cured = any(_camera_upright(other @ cameras) for other in others)
        return "camera" if cured and _camera_turned(parent_R_target @ cameras) else None

    typed = target.as_typed
    link = target.placement.parent_T_frame if target.placement else Pose.identity()
    meant = link @ read_scalar_first(typed.pose or Pose.identity())
    suspect = typed.typed_quaternion and not _camera_upright(parent_R_target)
    if suspect and (body := explains([meant.rotation])):
        return Remarks(
            (SCALAR_FIRST.format(body=body, what="the target's quaternion").amended(after=_AS_RPY),)
        )
    notes: tuple[str, ...] = ()
    half_turn = parent_R_target @ np.diag([-1.0, -1, 1])
    if target.pose and _colours_tell_up(target) and (body := explains([half_turn])):
        notes = (_HALF_TURNED.format(body=body),)
    if not (counts := _swappable_counts(target)):
        return Remarks(notes=notes)
    quarters = Pose.from_planar([[0, 0, np.pi / 2], [0, 0, -np.pi / 2]]).rotation
    swapped = list(parent_R_target @ quarters)
    body = explains(swapped)
    if not target.pose:  # the board may lie any way round, and the answer is in its own frame
        return Remarks(notes=(_UNTOLD.format(**counts),) if body else ())
    if body:
        return Remarks((_SWAPPED.format(body=body, **counts),))
    if bases is not None and is_level(parent_R_target @ bases):
        told = not any(is_level(other @ bases) for other in swapped)
    else:
        told = _camera_upright(parent_R_target @ cameras)
        told &= not any(_camera_upright(other @ cameras) for other in swapped)
    return Remarks(notes=notes if told else (*notes, _UNTOLD.format(**counts)))


def counts_hint(target: Target) -> list[Finding]:
    """For a fit that went wrong, in a method where swapped counts do not fit."""
    counts = _swappable_counts(target)
    return [_HINT.format(**counts)] if counts else []


def _colours_tell_up(target: Target) -> bool:
    board = target.pattern
    if not isinstance(board, Chessboard) or not board.is_plain:
        return False
    return board.white_on_black is None and not board.symmetries()


def _swappable_counts(target: Target) -> dict[str, int]:
    board = target.pattern
    if not isinstance(board, Chessboard) or not board.is_plain or target.counts_checked:
        return {}
    return {"rows": board.rows, "columns": board.columns} if board.rows != board.columns else {}


def _roll(cameras: Floats) -> Floats:
    """The angle, in the image, from its y axis to the way down."""
    return np.abs(np.arctan2(cameras[..., 2, 0], -cameras[..., 2, 1]))


def _camera_upright(cameras: Floats) -> bool:
    return _mostly((_roll(cameras) < MAX_UPRIGHT_ROLL) & ~_looks_vertically(cameras))


def _camera_turned(cameras: Floats) -> bool:
    return _mostly((_roll(cameras) > MIN_TURNED_ROLL) & ~_looks_vertically(cameras))


def _looks_vertically(cameras: Floats) -> Mask:
    """Such a camera has no roll to speak of."""
    return np.abs(cameras[..., 2, 2]) > np.cos(MAX_BASE_TILT)


def _mostly(holds: Mask) -> bool:
    return bool(np.mean(holds) >= _MIN_SHARE)
