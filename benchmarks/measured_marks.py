"""How honest a pose from measured marks is, and which slips their misfit shows."""

import numpy as np

from benchmarks.tools import table
from mirror_calibration.errors import InputError
from mirror_calibration.estimation.marks import ORIGIN_SIGMA, with_marks
from mirror_calibration.formats.documents import Section
from mirror_calibration.model.marks import Marks
from mirror_calibration.model.target import Charuco, Target, datum_marks

TRIALS = 1000
BOARD = Target(Charuco(8, 6, 0.025, 0.018, "DICT_5X5_100"))
POSE = Section({"xyz": [0.2, -0.1, 0.35], "facing": "+x", "up": "+z"}).pose()


def row(name, places, noise=0.001):
    rng, scores, doubted = np.random.default_rng(0), [], 0
    for _ in range(TRIALS):
        read = places + rng.normal(0, noise, places.shape) + rng.normal(0, ORIGIN_SIGMA, 3)
        try:
            target = with_marks(BOARD, Marks(dict(zip("ABCD", read, strict=False)), "+x"))
        except InputError:
            continue
        doubted += bool(target.marks.findings)
        scores.append(target.pose.minus(POSE) / target.pose_sigma)
    honesty = ["", ""]
    if scores:
        honesty = [float(np.sqrt(np.mean(np.square(scores)))), f"{np.mean(np.abs(scores) < 3):.1%}"]
    return name, TRIALS - len(scores), doubted, *honesty


def main():
    exact = POSE.apply(np.array(list(datum_marks(BOARD.pattern).values())))
    third = np.eye(4)[:, [2]]
    rows = [
        row("Four marks", exact),
        row("Three marks", exact[:3]),
        row("Readings of 2 mm, not stated", exact, 0.002),
        row("Print at 98%", exact * 0.98),
        row("One mark 10 mm off, along the board", exact + third * [0, 0.01, 0]),
        row("One mark 10 mm off, out of its plane", exact + third * [0.01, 0, 0]),
        row("A and B swapped", exact[[1, 0, 2, 3]]),
        row("y with the wrong sign", exact * [1, -1, 1]),
    ]
    table(["case", "refused", "with a finding", "RMS error / sigma", "axes within 3 sigma"], rows)
