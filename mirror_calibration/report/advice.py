"""What a collecting node asks of the user next."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.model.result import Result
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.summary import count_of_views, sigma_text, solved_lines

ENOUGH = "That is enough: solve now."
NO_TARGET = "No target in sight: bring it into the camera's view."
NEARLY = 0.95  # the most progress that is shown while more is asked for


@dataclass(frozen=True, eq=False)
class Advice:
    """One short `instruction`. `state` is waiting, collecting or ready.

    `done` counts the instructions followed so far, and `estimate` is the running one. `service`
    carries out the instruction. `hints` has the outlines to draw, and further remarks as its lines.
    """

    instruction: str
    views: int
    state: str = "collecting"
    progress: float = 0.0
    done: int = 0
    estimate: Result | None = None
    service: str = ""
    hints: Hints = field(default_factory=Hints)

    @property
    def remarks(self) -> Sequence[str]:
        return self.hints.lines

    def unseen(self, instruction: str = NO_TARGET) -> "Advice":
        """While the camera does not see the target."""
        ready = self.state == "ready"
        return self if ready else replace(self, instruction=instruction, state="waiting")

    def lines(self, solved: Result | None) -> list[str]:
        """For /diagnostics, of a method with one transform."""
        if solved:
            return solved_lines(solved) if solved.transforms else list(solved.reasons)
        return [f"{count_of_views(self.views)}.", self.instruction, *self.remarks]

    def status(self, rate: float, solved: Result | None = None) -> str:
        """`rate` is in images a second."""
        parts = [count_of_views(self.views), f"{rate:.{int(0 < rate < 10)}f} images/s"]
        if (result := solved or self.estimate) and len(result.transforms) == 1:
            parts.append(f"+- {sigma_text(result.transforms[0])}")
        return ", ".join(parts)


def precision_reached(result: Result | None, tolerance: Tolerance) -> float:
    """From 0 to 1: the tolerance over the worst observed sigma."""
    if not result or not result.transforms:
        return 0.0
    worst = max((t.sigma / tolerance.per_axis)[t.observed].max() for t in result.transforms)
    return float(np.nan_to_num(1 / max(worst, 1.0)))
