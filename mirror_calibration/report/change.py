"""How far an answer is from the mounting that the robot already has, and what that may mean."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask, norm, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.methods import method_named
from mirror_calibration.model.camera_frame import (
    BODY_T_OPTICAL,
    HALF_RIGHT_ANGLE,
    OPTICAL_RPY,
    turn_between,
)

# A mounting from a drawing or a tape is right to a few centimetres and degrees.
_MAX_SHIFT, _MAX_TURN = 0.1, np.radians(10)

_SLIPS = {
    "turned": "the camera is mounted turned about its own axis, or the driver turns the image",
    "tilted": "a pose among the inputs is turned, or is of another frame",
    "shifted": "a size or a pose among the inputs is wrong, or {base} is not the frame that it was",
}


@dataclass(frozen=True, eq=False)
class Change:
    """`vector` (6,) leads from `today` to `new`, and is zero on axes that were not observed."""

    today: Pose
    new: Pose
    vector: Floats

    @classmethod
    def between(cls, today: Pose, new: Pose, observed: Mask) -> "Change":
        return cls(today, new, new.minus(today) * observed)

    @property
    def metres(self) -> float:
        return float(norm(self.vector[:3]))

    @property
    def radians(self) -> float:
        return float(norm(self.vector[3:]))

    @property
    def is_large(self) -> bool:
        return self.metres >= _MAX_SHIFT or self.radians >= _MAX_TURN

    @property
    def is_of_a_body_frame(self) -> bool:
        """Whether today's frame has x forward, where the answer has z."""
        return turn_between(self.today @ BODY_T_OPTICAL, self.new) < HALF_RIGHT_ANGLE

    def __str__(self) -> str:
        return distance_text(self.metres, self.radians)

    def finding(self, method: str, camera: str, base: str) -> Finding:
        return Finding(
            "far_from_mounting",
            f"{camera} is {self} from where the robot has it today. Most likely "
            f"{self._slip(method, camera).replace('{base}', base)}. If today's is only a "
            "placeholder, or the camera was moved, the answer stands.",
        )

    def _slip(self, method: str, camera: str) -> str:
        if self.is_of_a_body_frame:
            return (
                f"the robot has {camera} as a body frame (x forward), though an optical frame has z "
                f"forward: its own joint needs {OPTICAL_RPY}"
            )
        if self.radians < _MAX_TURN:
            kind = "shifted"
        else:
            along_the_view = abs(unit(self.vector[3:]) @ self.new.rotation[:, 2])
            kind = "turned" if along_the_view > np.cos(HALF_RIGHT_ANGLE) else "tilted"
        return method_named(method).slips.get(kind, _SLIPS[kind])


def distance_text(metres: float, radians: float) -> str:
    return f"{metres * 1e3:.1f} mm and {np.degrees(radians):.2f} degrees"
