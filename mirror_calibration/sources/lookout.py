"""Watching a tracker, to say what the images show where that is not what the target file says."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Aprilgrid, Chessboard, Markers, Target

if TYPE_CHECKING:  # OpenCV is slow to import, and only images need it
    from mirror_calibration.tracking.detection import Detection, Image

_IMAGES_KEPT = 4
_MAX_SEARCHED = 3  # of several cameras that found nothing, since each takes seconds
_IMAGES_CHECKED = 9
MIN_FINDS = 3  # fewer may be chance readings, or poor views


class Lookout:
    """It keeps a few of the images that showed no target, and searches them only when asked.

    Unless its `frame_matters`, a board that is turned or shifted as a whole is no cause for doubt.
    """

    def __init__(self, *, frame_matters: bool = True) -> None:
        self._frame_matters = frame_matters
        self._watched: tuple[Camera, Target, int] | None = None
        self._empty: list[Image] = []
        self._stride, self._missed, self.found = 1, 0, 0
        self._objections: list[Finding] = []
        self._features: set[str] = set()

    def watch(self, camera: Camera, target: Target | None, mirrors: int) -> None:
        """Only boards and markers can be told from one another."""
        if target and isinstance(target.pattern, Chessboard | Markers):
            self._watched = camera, target, mirrors

    def see(self, image: "Image", detection: "Detection") -> None:
        if not self._watched:
            return
        pattern = self._watched[1].pattern
        if not (found := detection.part()):
            if not self._missed % self._stride:  # they stay evenly spread, however many come
                self._empty.append(image)
            if len(self._empty) > _IMAGES_KEPT:
                self._empty, self._stride = self._empty[::2], 2 * self._stride
            self._missed += 1
            return
        self.found += 1
        self._features.update(found.features)
        if not isinstance(pattern, Chessboard) or self.found > _IMAGES_CHECKED:
            return
        if self._frame_matters or isinstance(pattern, Aprilgrid):
            from mirror_calibration.tracking.board_checks import board_finding

            self._objections += filter(None, [board_finding(image, pattern, found)])

    def doubts(self) -> list[Finding]:
        """Of a board that was found."""
        if not self._watched or not self.found:
            return []
        votes = Counter(finding.code for finding in self._objections)
        checked, target = min(self.found, _IMAGES_CHECKED), self._watched[1]
        doubts = list({f.code: f for f in self._objections if 2 * votes[f.code] > checked}.values())
        placed = self._frame_matters and target.pose and checked >= MIN_FINDS
        if placed and isinstance(target.pattern, Aprilgrid):
            from mirror_calibration.tracking.board_checks import unseen_top_row

            doubts += unseen_top_row(target.pattern, self._features)
        return doubts

    def seen_instead(self, images: "list[Image] | None" = None) -> list[Finding]:
        """In these images, or in those that were kept. Slow, and safe beside `see` if given them."""
        if not self._watched or not (images := images or self._empty):
            return []
        from mirror_calibration.tracking.detection import to_grey
        from mirror_calibration.tracking.diagnosis import diagnose

        camera, target, mirrors = self._watched
        assert isinstance(target.pattern, Chessboard | Markers)
        finding = diagnose(list(map(to_grey, images)), camera, target.pattern, mirrors)
        return [finding] if finding else []

    @property
    def is_blind(self) -> bool:
        """Whether it was shown images, and none had the target."""
        return bool(self._missed) and not self.found

    def judged(self, result: Result, name: str = "") -> Result:
        """With all that there is to say. `name` is the camera's or the recording's, among several."""

        def named(findings: list[Finding]) -> list[Finding]:
            return [finding.amended(before=f"{name}:" if name else "") for finding in findings]

        failed = result.verdict == "failed"
        seldom = failed and self.found < MIN_FINDS
        if result.verdict != "good" and (self.is_blind or seldom):
            result = replace(result, reasons=[*result.findings, *named(self.seen_instead())])
        if failed:
            return replace(result, reasons=[*result.findings, *named(self.doubts())])
        return result.doubted(*named(self.doubts()))


def judged_by_all(result: Result, lookouts: Mapping[str, Lookout]) -> Result:
    """By those that found the target, and a few that did not."""
    blind = [name for name, lookout in lookouts.items() if lookout.is_blind]
    for name, lookout in lookouts.items():
        if name not in blind[_MAX_SEARCHED:]:
            result = lookout.judged(result, name)
    return result
