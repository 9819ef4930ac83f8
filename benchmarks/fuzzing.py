"""Every reader on files damaged at random, for three minutes of CPU and within 4 GB."""

import logging
import resource
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from support.fuzzing import ANSWER, REFUSAL, trial
from support.seeds import generator
from support.specimens import bag_specimens, photo_specimens, text_specimens

from benchmarks.tools import in_new_process, table

SECONDS = {bag_specimens: 100, text_specimens: 72, photo_specimens: 8}


def fuzz() -> tuple[dict[str, Counter[str]], dict[str, bytes]]:
    """The outcomes by family, and an input for each fault."""
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    logging.disable()
    warnings.simplefilter("ignore")
    outcomes, faults = defaultdict(Counter), {}
    for make, seconds in SECONDS.items():
        with TemporaryDirectory() as folder:
            specimens = make(Path(folder))
            for number, specimen in enumerate(specimens):
                rng, end = generator(number), time.process_time() + seconds / len(specimens)
                while time.process_time() < end:
                    result, content = trial(specimen, rng)
                    outcomes[specimen.family][result] += 1
                    if result not in (ANSWER, REFUSAL):
                        faults[f"{specimen.file.name}: {result}"] = content
    return dict(outcomes), faults


def main() -> None:
    (outcomes, faults), peak = in_new_process(fuzz)
    outcomes["all"] = sum(outcomes.values(), Counter())
    table(
        ["files", "tried", "answers", "input errors", "crashes or hangs"],
        (
            [family, n.total(), n[ANSWER], n[REFUSAL], n.total() - n[ANSWER] - n[REFUSAL]]
            for family, n in outcomes.items()
        ),
    )
    print(f"Peak memory: {peak:.0f} MB")
    for fault, content in faults.items():
        print(f"{fault}\n  {content[:1000]!r}")
