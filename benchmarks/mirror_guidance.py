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
        yield (
            label,
            f"{len(good)} of {count}",
            f"{np.median(seconds):.0f}",
            f"{max(seconds):.0f}",
            f"{np.median([len(session.instructions) for session in sessions]):.0f}",
            f"{max((session.sigmas for session in good), default=np.nan):.1f}",
        )


def main():
    columns = [
        "good within 60 s",
        "median (s)",
        "slowest (s)",
        "instructions",
        "worst error (sigmas)",
    ]
    table(["mirror", *columns], rows())
