"""Settings of a rig's fit."""

from dataclasses import dataclass, field

from mirror_calibration.mirror.options import MirrorOptions

MAX_RECORDINGS = 200


@dataclass(frozen=True)
class RigOptions(MirrorOptions):
    """The mirror method's, but for those that the rig gives or that have no meaning in one."""

    mirrors: int = 1
    camera_frame: str = MirrorOptions.camera_frame
    reconstruct: bool = field(default=False, init=False)
    body_radius: float = field(default=1.0, init=False)
    estimate_intrinsics: bool = field(default=False, init=False)
