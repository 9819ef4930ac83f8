"""Drives with ordinary defects in every input, and with one gross defect more."""

import numpy as np
from support.motion import misses
from support.motion_defects import GROSS, SOURCES, flawed_drive, grossly_flawed

from benchmarks.tools import table

SCENES, GROSS_TRIALS = 102, 4
FIRST_SEED = 1000


def ordinary() -> None:
    trials = []
    for number in range(SCENES):
        source = SOURCES[number % len(SOURCES)]
        drive = flawed_drive(np.random.default_rng(FIRST_SEED + number), source)
        trials.append((source, drive.solved().result, drive.mount))

    def row(name: str) -> list[object]:
        own = [(result, truth) for source, result, truth in trials if name in (source, "all")]
        solved = [(result, truth) for result, truth in own if result.transforms]
        errors = np.array([result.transforms[0].pose.minus(truth) for result, truth in solved])
        sigmas = np.abs([misses(result, truth) for result, truth in solved])
        verdicts = [result.verdict for result, _ in own]
        return [
            name,
            " / ".join(str(verdicts.count(verdict)) for verdict in ("good", "weak", "failed")),
            1e3 * float(np.sqrt(np.square(errors[:, :2]).sum(axis=1).mean())),
            float(np.degrees(np.sqrt(np.square(errors[:, 3:]).sum(axis=1).mean()))),
            float(np.sqrt(np.mean(sigmas**2))),
            f"{np.mean(sigmas <= 3):.1%}",
            float(sigmas[[result.verdict == "good" for result, _ in solved]].max(initial=0)),
        ]

    heads = ["source", "good / weak / failed", "mm", "degrees", "error over sigma, RMS"]
    table([*heads, "within 3 sigma", "largest if good"], map(row, (*SOURCES, "all")))
    codes = [code for _, result, _ in trials for code in result.codes]
    print("Findings:", {code: codes.count(code) for code in sorted(set(codes))}, "\n")


def gross() -> None:
    rows = []
    for place, (name, (_, _, code)) in enumerate(GROSS.items()):
        named = passed = 0
        for number in range(GROSS_TRIALS):
            drive = grossly_flawed(np.random.default_rng([FIRST_SEED, place, number]), name, number)
            result = drive.solved().result
            named += result.codes[:1] == [code]
            passed += result.verdict == "good"
        rows.append([name, f"`{code}`", named, passed])
    rows.append(["all", "", *(sum(row[column] for row in rows) for column in (2, 3))])
    table(["defect", "code", f"named first, of {GROSS_TRIALS} each", "good"], rows)


def main() -> None:
    ordinary()
    gross()
