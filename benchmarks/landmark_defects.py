"""Whether sigmas and verdicts hold with defects in every input, and whether a gross one is named."""

from dataclasses import replace

import numpy as np
from support.flawed_landmarks import FLAWLESS, KINDS, ROBOTS, Gross, record

from benchmarks.tools import table
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Markers

SCENES, TRIALS, VIEWS = 100, 10, 12
BOARDS, MARKERS = ("charuco", "dots", "marker sheet"), ("wall markers",)
ANY = (*BOARDS, *MARKERS, "corridor")
CAUSES = {
    *("wrong_intrinsics", "misshapen_target", "wrong_layout", "rescaled_print", "rolling_shutter"),
    *("implausible_scale", "degrees", "scalar_first_quaternion", "inverted_pose"),
}


def ordinary(seed):
    """The kind, each pose's errors in sigmas, which are good, which could be, and any blame.

    The geometry allows a pose that is good with flawless equipment that is known to be so.
    """
    rng = np.random.default_rng([seed, 1])
    kind, views, robot = KINDS[seed % len(KINDS)], rng.choice([1, 3, 8]), rng.choice(ROBOTS)
    recording = record(kind, seed, views, robot)
    result = recording.locate().result
    twin = record(kind, seed, views, robot, FLAWLESS)
    if isinstance(twin.target.pattern, Markers):
        twin = with_markers(twin, lambda marker: replace(marker, sigma=(0.0, 0.0)))
    ideal = twin.locate(focal_sigma=0, print_sigma=0).result
    allowed = {t.image for t in ideal.transforms if t.verdict == "good"}
    good = [t.verdict == "good" for t in result.transforms]
    reached = [
        image in {t.image for t in result.transforms if t.verdict == "good"} for image in allowed
    ]
    return kind, np.abs(recording.deviations(result)), good, reached, CAUSES & set(result.codes)


def summary(name, scenes):
    _, errors, good, reached, blamed = zip(*scenes, strict=True)
    errors, good, reached = np.vstack(errors), np.concatenate(good) > 0, np.concatenate(reached)
    return [
        name, len(scenes), len(errors), f"{(errors < 3).mean():.1%}", np.sqrt(np.mean(errors**2)),
        errors[good].max(initial=0), f"{reached.sum():.0f} of {len(reached)}", sum(map(bool, blamed)),
    ]  # fmt: skip


def with_markers(recording, change):
    pattern = recording.target.pattern
    markers = {number: change(marker) for number, marker in pattern.markers.items()}
    target = replace(recording.target, pattern=replace(pattern, markers=markers))
    return replace(recording, target=target)


SLIPS = {
    "centimetres": ("implausible_scale", lambda pose: replace(pose, xyz=100 * pose.xyz)),
    "w, x, y, z": (
        "scalar_first_quaternion",
        lambda pose: Pose.from_quaternion(pose.xyz, np.roll(pose.quaternion, 1)),
    ),
    "inverted": ("inverted_pose", Pose.inverse),
}


def slipped(recording, where, change):
    if where == "markers' poses":
        return with_markers(
            recording, lambda m: replace(m, target_T_marker=change(m.target_T_marker))
        )
    chain = recording.chain
    if where == "hand's poses":
        chain = replace(chain, hands={name: change(pose) for name, pose in chain.hands.items()})
    else:
        chain = replace(chain, mount=replace(chain.mount, pose=change(chain.mount.pose)))
    return replace(recording, chain=chain)


# The kinds of target, the range of the defect, the code, and words that the reason must have.
GROSS = {
    "focal length, 5 to 15%": (ANY, "focal", (0.05, 0.15), "wrong_intrinsics", "focal length"),
    "principal point, 30 to 80 px": (ANY, "centre_px", (30, 80), "wrong_intrinsics", "principal point"),
    "k1, 0.1 to 0.2": (ANY, "k1", (0.1, 0.2), "wrong_intrinsics", "k1"),
    "stretch, 2 to 5%": (BOARDS, "stretch", (0.02, 0.05), "misshapen_target", "stretched"),
    "bow, 1.5 to 3%": (BOARDS, "bow", (0.015, 0.03), "misshapen_target", "bowed"),
    "motion, 0.5 to 1 m/s": (BOARDS, "speed", (0.5, 1.0), "rolling_shutter", "rolling shutter"),
    "a marker, 3 to 20 cm": (MARKERS, "marker_shift", (0.03, 0.2), "wrong_layout", "marker 1 "),
    "a marker, 10 to 180 degrees": (MARKERS, "marker_turn", (0.17, 3.14), "wrong_layout", "marker 1 "),
    "the markers' size, 4 to 10%": (MARKERS, "marker_size", (0.04, 0.1), "rescaled_print", "times as large"),
}  # fmt: skip


def gross_defect(name, seed):
    kinds, defect, span, code, words = GROSS[name]
    rng = np.random.default_rng([seed, 2])
    size = rng.uniform(*span) * (1 if defect == "speed" else rng.choice([-1, 1]))
    recording = record(kinds[seed % len(kinds)], seed, VIEWS, gross=Gross(**{defect: size}))
    return judged(recording, code, words)


def slip(where, name, seed):
    code, change = SLIPS[name]
    kind, robot = (
        ("wall markers", "camera") if "markers" in where else ("charuco", ROBOTS[1 + seed % 2])
    )
    return judged(slipped(record(kind, seed, 6, robot), where, change), code, where)


def judged(recording, code, words):
    """Whether that cause and no other is named, and the worst error of a good pose in sigmas."""
    result = recording.locate().result
    named = any(f.code == code and words in f for f in result.findings)
    good = [t.verdict == "good" for t in result.transforms]
    worst = np.abs(recording.deviations(result))[good].max(initial=0)
    return named and CAUSES & set(result.codes) == {code}, worst


def main():
    scenes = [ordinary(seed) for seed in range(SCENES)]
    table(
        ["target", "scenes", "poses", "axes within 3 sigma", "RMS, sigmas", "worst good, sigmas",
         "good where possible", "scenes with a cause blamed"],
        [*(summary(kind, [s for s in scenes if s[0] == kind]) for kind in KINDS), summary("all", scenes)],
    )  # fmt: skip
    seeds = range(1000, 1000 + TRIALS)
    trials = {name: [gross_defect(name, seed) for seed in seeds] for name in GROSS}
    for where in ("markers' poses", "hand's poses", "camera's pose"):
        trials |= {f"{where}: {n}": [slip(where, n, seed) for seed in seeds] for n in SLIPS}
    trials["all"] = [trial for each in trials.values() for trial in each]
    table(
        ["gross defect", "named, and nothing else", "worst good, sigmas"],
        (
            [name, f"{sum(n for n, _ in each)} of {len(each)}", max(worst for _, worst in each)]
            for name, each in trials.items()
        ),
    )
