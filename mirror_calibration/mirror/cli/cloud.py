"""The `cloud` command."""

from argparse import ArgumentParser, Namespace

from mirror_calibration.cli.arguments import finite, path, positive
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import ids_among
from mirror_calibration.formats.own_files import OwnFiles
from mirror_calibration.formats.solves import StoredSolve
from mirror_calibration.formats.tables import read_named_rows
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.unlisted import files_of_our_form
from mirror_calibration.mirror.footprint import align_cloud, footprint
from mirror_calibration.mirror.formats import Cloud, footprint_text, ply_bytes, read_ply
from mirror_calibration.mirror.report.outcome import FOOTPRINT_FILE
from mirror_calibration.model.result import BASE_FRAME

_CLOUD_FILE = "cloud_in_base.ply"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--ply",
        type=path,
        required=True,
        metavar="FILE",
        help="in the base frame, unless --picked is given",
    )
    parser.add_argument(
        "--picked", type=path, metavar="CSV", help="feature,x,y,z of target points in the cloud"
    )
    parser.add_argument(
        "--target", type=path, metavar="YAML", help="with its pose; goes with --picked"
    )
    parser.add_argument(
        "--floor",
        type=finite,
        default=0.02,
        metavar="Z",
        help="lower points are not the robot (default %(default)g)",
    )
    parser.add_argument(
        "--radius",
        type=positive,
        default=2.0,
        metavar="METRES",
        help="nor are further ones (default %(default)g)",
    )
    parser.add_argument("--out", type=path, required=True, metavar="DIR")


def run(args: Namespace) -> int:
    if bool(args.picked) != bool(args.target):
        raise InputError("--picked and --target go together")
    cloud, warnings = read_ply(args.ply), []
    files: dict[str, str | bytes] = {}
    if args.picked:
        target = read_target(args.target)
        names, places = read_named_rows(args.picked, ("x", "y", "z"))
        picked = dict(zip(ids_among(names, target.points), places, strict=True))
        if not target.pose:
            warnings.append("The target has no pose, so its own frame stands for the base.")
        with naming(args.picked):
            alignment = align_cloud(target, picked)
        cloud = Cloud(alignment.base_T_cloud.apply(alignment.scale * cloud.points), cloud.colours)
        files[_CLOUD_FILE] = ply_bytes(cloud, BASE_FRAME)
        warnings += alignment.warnings
        say(
            f"Scaled by {alignment.scale:.6g}; the picked points fit to {alignment.rms * 1e3:.1f} mm RMS."
        )
    outline = footprint(cloud.points, args.radius, args.floor)
    text = footprint_text(outline.polygon, warnings + outline.warnings)
    files[FOOTPRINT_FILE] = text
    solved = StoredSolve.find(args.out)
    unlisted = [name for name in files if not solved or name not in solved.files]
    own = OwnFiles(args.out, "cloud", lambda: files_of_our_form(args.out, unlisted))
    own.check(files)
    own.write(files.items())
    say(text + "Wrote " + " and ".join(str(args.out / name) for name in files))
    return 0
