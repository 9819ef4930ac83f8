"""Chang and Aggarwal's Tables 2a to 2c, for the closed form and the refinement."""

import numpy as np
from support.motion_paper import paper_trial

from benchmarks.tools import table
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.motion import MotionOptions, calibrate_from_views
from mirror_calibration.motion.recursive import DriveProgress

PIXELS = range(5)
DECIBELS = (9.5, 23.5, 29.5, 35.5, 43.5, 49.5)
# The paper's figures, rounded: per measure, a row for each of DECIBELS.
PAPER = {
    "axis": """.0295 .0294 .0340 .0379 .0444  .0052 .0066 .0116 .0186 .0246  .0038 .0053 .0098 .0150 .0207
               .0025 .0046 .0081 .0126 .0206  .0018 .0042 .0075 .0120 .0167  .0016 .0040 .0076 .0125 .0177""",
    "pan": """.806 .779 .719 .719 .685  .170 .181 .174 .171 .182  .076 .072 .078 .129 .117
              .044 .048 .055 .100 .140  .014 .023 .045 .066 .080  .010 .026 .039 .057 .072""",
    "translation": """.633 .657 .662 .620 .627  .136 .143 .157 .175 .207  .065 .072 .090 .113 .155
                      .036 .046 .066 .097 .153  .024 .040 .066 .090 .116  .022 .039 .064 .097 .125""",
}


def errors(noise: float, decibels: float, trials: int, *, ideal: bool = True) -> Floats:
    """Per trial, of the closed form and of the refinement, the three measures; NaN if refused."""
    found = np.full((trials, 2, 3), np.nan)
    for number in range(trials):
        trial = paper_trial(np.random.default_rng(number), number % 3, noise, decibels)
        scene, progress = trial.scene, DriveProgress()
        views = list(trial.observations.by_image().values())
        progress.advance(scene.camera, scene.target, views, trial.odometry, 0.0)
        if mount := progress.estimate.mount:
            found[number, 0] = trial.errors(mount)
        done = calibrate_from_views(
            scene.camera,
            scene.target,
            trial.observations,
            trial.odometry,
            MotionOptions(ideal=ideal),
        )
        for transform in done.result.transforms:
            found[number, 1] = trial.errors(transform.pose)
    return found


def main() -> None:
    ideal, usual = (errors(2, 29.5, 90, ideal=ideal) for ideal in (True, False))
    print(f"2 px and 29.5 dB, 90 trials, {np.isnan([ideal, usual])[..., 1, 0].sum()} refused\n")
    rows = {"closed form": ideal[:, 0], "--ideal": ideal[:, 1], "default": usual[:, 1]}
    table(["", *PAPER], [[name, *np.nanmean(row, axis=0).tolist()] for name, row in rows.items()])

    grid = np.array([[errors(noise, decibels, 12) for noise in PIXELS] for decibels in DECIBELS])
    print(f"Refused, by decibels and pixels: {np.isnan(grid[..., 1, 0]).sum(axis=2).tolist()}\n")
    for measure, (name, text) in enumerate(PAPER.items()):
        print(f"{name}: paper / closed form / refinement\n")
        paper = np.array(text.split(), float).reshape(len(DECIBELS), len(PIXELS), 1)
        cells = np.concatenate([paper, np.nanmean(grid[..., measure], axis=2)], axis=2)
        digits = 4 if name == "axis" else 3
        table(
            ["dB", *(f"{noise} px" for noise in PIXELS)],
            (
                [decibels, *(" / ".join(f"{value:.{digits}f}" for value in cell) for cell in row)]
                for decibels, row in zip(DECIBELS, cells, strict=True)
            ),
        )
