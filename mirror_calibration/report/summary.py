"""A result in a few lines, for the terminal, the log and service replies."""

import numpy as np

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.on_robot import NO_TARGET_POSE
from mirror_calibration.report.snippets import mounting_lines, numbers, origin_element

_MAX_LISTED = 6
PLAIN_ORIGIN_CAVEAT = (
    "That is for a joint straight between these two frames. If the URDF has the camera, get its "
    "joint's origin from `mirror-calibration urdf`."
)


def headline(result: Result) -> str:
    parts: list[str] = [result.verdict]
    if "views" in result.details:
        parts.append(count_of_views(result.details["views"]))
    if result.rms_px is not None:
        parts.append(f"{result.rms_px:.2f} px RMS")
    return ", ".join(parts)


def count_of_views(count: int) -> str:
    return "1 view" if count == 1 else f"{count} views"


def sigma_text(transform: Transform) -> str:
    """The worst observed sigmas."""
    sigma = np.where(transform.observed, transform.sigma, 0)
    return f"{sigma[:3].max() * 1e3:.1f} mm, {np.degrees(sigma[3:].max()):.2f} deg"


def solved_lines(result: Result) -> list[str]:
    """For an overlay, of a result with one transform: how it stands, and the first doubt."""
    standing = f"Solved: {headline(result)}, +- {sigma_text(result.transforms[0])}."
    return [standing, *result.reasons[:1]]


def notes(result: Result) -> list[str]:
    """What to know about an answer that is no reason to doubt it."""
    lines = list(result.details.get("notes", []))
    if result.transforms and result.details.get("target_pose_given") is False:
        parent = result.transforms[0].parent
        lines.append(f"The target has no pose, so {parent} stands for the target's own frame.")
    return lines


def budget_rows(result: Result) -> list[list[str]]:
    """Each source of error that adds anything, with its worst sigmas."""
    return [
        [name, f"{part['position'] * 1e3:.2f} mm", f"{np.degrees(part['rotation']):.3f} deg"]
        for name, part in result.details.get("budget", {}).items()
        if any(part.values())
    ]


def ruler_rows(result: Result) -> list[list[str]]:
    """The distances that can still be measured: none to a mirror, or from where a camera once was."""
    distances = result.details.get("ruler", {})
    names = [name for name in distances if not name.startswith("lens to the mirror")]
    if any(transform.image for transform in result.transforms):
        names = names[-1:]
    return [[name, f"{distances[name] * 1e3:.0f} mm"] for name in names]


def pair_rows(result: Result) -> list[list[str]]:
    """Of each two cameras: their frames, the distance, the angle between the optical axes, and the
    worst sigmas."""
    rows = []
    for entry in result.details.get("pairs", []):
        pose = Pose.from_quaternion(entry["xyz"], entry["quaternion_xyzw"])
        pair = Transform(
            entry["parent"], entry["child"], pose, np.reshape(entry["covariance"], (6, 6))
        )
        angle = np.degrees(np.arccos(pose.rotation[2, 2].clip(-1, 1)))
        sizes = [f"{np.linalg.norm(pose.xyz) * 1e3:.1f} mm", f"{angle:.2f} deg"]
        rows.append([pair.parent, pair.child, *sizes, sigma_text(pair)])
    return rows


def recording_rows(result: Result) -> list[list[str]]:
    """Of each: its number, camera, target, mirrors, views used and error."""
    return [
        [
            str(number),
            *(str(entry[key]) for key in ("camera", "target", "mirrors", "views")),
            f"{entry['rms_px']:.2f} px" if "rms_px" in entry else "left out",
        ]
        for number, entry in enumerate(result.details.get("recordings", []), 1)
    ]


def broadcast_lines(result: Result) -> list[str]:
    if not (broadcast := result.details.get("broadcast")):
        return []
    done = [f"Broadcast on {broadcast['topic']}: {broadcast['as']}."] if "as" in broadcast else []
    return done + ([f"Not broadcast: {broadcast['why']}"] if "why" in broadcast else [])


def plain_origin(result: Result) -> Transform | None:
    """The only transform, if it is all that there is to paste: nothing is known of the robot."""
    if (
        len(result.transforms) != 1
        or "mounting" in result.details
        or NO_TARGET_POSE.code in result.codes
    ):
        return None
    transform = result.transforms[0]
    return None if transform.unobserved or transform.image else transform


def summary(result: Result) -> str:
    lines = [f"{result.method}: {headline(result)}"]
    lines += [f"  ! {reason}" for reason in result.reasons]
    mountings = result.details.get("mounting", [])
    lines += [line for entry in mountings[:_MAX_LISTED] for line in mounting_lines(entry)]
    lines += broadcast_lines(result)
    for transform in result.transforms[:_MAX_LISTED]:
        lines += _transform_lines(transform, brief=len(result.transforms) > 1)
    if origin := plain_origin(result):
        lines += [f"  {origin_element(origin.pose)}", f"  {PLAIN_ORIGIN_CAVEAT}"]
    if len(result.transforms) > _MAX_LISTED:
        lines.append(f"  and {len(result.transforms) - _MAX_LISTED} more transforms")
    if pairs := pair_rows(result):
        lines.append("Between cameras:")
        lines += ["  {} to {}: {} apart, turned {}, +- {}".format(*r) for r in pairs[:_MAX_LISTED]]
        lines += ["  ..."] if len(pairs) > _MAX_LISTED else []
    if budget := budget_rows(result):
        lines.append("Where the error comes from (1 sigma):")
        lines += [f"  {name:9}{position:>9}{rotation:>12}" for name, position, rotation in budget]
    lines += notes(result)
    if result.points:
        lines.append(f"{len(result.points)} points reconstructed")
    if ruler := ruler_rows(result):
        lines.append("Check with a ruler:")
        lines += [f"  {name}: {distance}" for name, distance in ruler]
    if result.rejected:
        lines.append(f"Left out ({len(result.rejected)}):")
        lines += [
            f"  {name}: {cause}" for name, cause in list(result.rejected.items())[:_MAX_LISTED]
        ]
        lines += ["  ..."] if len(result.rejected) > _MAX_LISTED else []
    if wrong := sum(map(len, result.details.get("rejected_points", {}).values())):
        lines.append(f"{wrong} wrong point(s) left out")
    return "\n".join(lines)


def _transform_lines(transform: Transform, *, brief: bool) -> list[str]:
    pose, sigma = transform.pose, np.where(transform.observed, transform.sigma, np.nan)
    title = f"{transform.child} in {transform.parent}" + (
        f" at {transform.image}" if transform.image else ""
    )
    if brief:
        return [
            f"  {title}: xyz {numbers(pose.xyz, 3)} m, +- {sigma_text(transform)}, {transform.verdict}"
        ]
    lines = [
        f"{title}:",
        f"  xyz  {numbers(pose.xyz, 4)} m   +- {numbers(sigma[:3] * 1e3, 1)} mm",
        f"  rpy  {numbers(np.degrees(pose.rpy), 2)} deg   "
        f"+- {numbers(np.degrees(sigma[3:]), 2)} deg about x y z",
    ]
    lines[1:] = [line.replace("nan", "?") for line in lines[1:]]
    if transform.unobserved:
        return [*lines, f"  not observed: {', '.join(transform.unobserved)}"]
    return lines
