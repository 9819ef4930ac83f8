"""How soon a simulated person with a shaky hand gets `good`, from the instructions alone."""

import numpy as np
from support.seeds import generators
from support.shaky_user import follow_instructions

from benchmarks.tools import table

CASES = {
    "waved": (20, {}),
    "waved, camera upside down": (5, {"roll": np.pi}),
    "hold_still": (5, {"hold_still": True}),
}


def rows():
    for label, (count, settings) in CASES.items():
        sessions = [follow_instructions(rng, **settings) for rng in generators(count)]
        good = [session for session in sessions if np.isfinite(session.seconds)]
        seconds = [session.seconds for session in good] or [np.nan]
        errors = np.array([session.error for session in good]).reshape(-1, 6)
        ratios = np.abs(errors) / np.reshape([session.sigma for session in good], (-1, 6))
        shift, turn = np.abs(errors).reshape(-1, 2, 3).max(axis=(0, 2), initial=0)
        yield (
            label,
            f"{len(good)} of {count}",
            f"{np.median(seconds):.0f}",
            f"{max(seconds):.0f}",
            f"{np.median([len(session.instructions) for session in sessions]):.0f}",
            f"{shift * 1e3:.1f} mm, {np.degrees(turn):.2f} deg",
            f"{(ratios < 3).sum()} of {ratios.size}",
            f"{ratios.max(initial=0):.1f}",
        )


def main():
    columns = [
        "good within 60 s",
        "median (s)",
        "slowest (s)",
        "instructions",
        "worst axis",
        "axes within 3 sigma",
        "most sigmas",
    ]
    table(["mirror", *columns], rows())
