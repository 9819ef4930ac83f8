"""`result.yaml`."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.documents import Section, document_text, read_document
from mirror_calibration.formats.text import naming
from mirror_calibration.model.result import AXES, Result, Transform, Verdict

FORMAT = 1
RESULT_FILE = "result.yaml"
REPORT_FILE = "report.html"
_VERDICTS = ("good", "weak", "failed")


def result_text(result: Result) -> str:
    content: dict[str, Any] = {
        "format": FORMAT,
        "method": result.method,
        "verdict": result.verdict,
        "reasons": list(result.reasons),
        "rms_px": result.rms_px,
        "transforms": [_transform_entry(transform) for transform in result.transforms],
        "points": {name: point.tolist() for name, point in result.points.items()},
        "findings": [{"code": f.code, "message": str(f)} for f in result.findings],
    }
    extras = {"rejected": dict(result.rejected), "details": dict(result.details)}
    return document_text(content | {key: value for key, value in extras.items() if value})


def read_result(path: Path) -> Result:
    """`path` is a result file or its folder."""
    path = path / RESULT_FILE if path.is_dir() else path
    with naming(path):
        document = read_document(path, typed=True)
        if (version := document.integer("format")) != FORMAT:
            raise InputError(f"format {version} is unknown to this release, which reads {FORMAT}")
        document.allow(
            "format", "method", "verdict", "reasons", "findings", "rms_px", "transforms", "points",
            "rejected", "details",
        )  # fmt: skip
        points, rejected, details = map(
            document.optional_section, ("points", "rejected", "details")
        )
        return Result(
            method=document.text("method"),
            verdict=_verdict(document),
            reasons=[str(reason) for reason in _items(document, "reasons")],
            rms_px=document.number("rms_px") if "rms_px" in document else None,
            transforms=[_transform(entry) for entry in _sections(document, "transforms")],
            points={name: points.array(name, 3) for name in points},
            rejected={name: rejected.text(name) for name in rejected},
            details=details.content,
            findings=[
                Finding(entry.text("code"), entry.text("message"))
                for entry in _sections(document, "findings")
            ],
        )


def _transform_entry(transform: Transform) -> dict[str, Any]:
    return {
        "parent": transform.parent,
        "child": transform.child,
        **({} if transform.image is None else {"image": transform.image}),
        "verdict": transform.verdict,
        "xyz": transform.pose.xyz.tolist(),
        "quaternion_xyzw": transform.pose.quaternion.tolist(),
        "covariance": ((transform.covariance + transform.covariance.T) / 2).ravel().tolist(),
        "unobserved": list(transform.unobserved),
    }


def _items(section: Section, key: str) -> list[Any]:
    items = section.content.get(key) or []
    if not isinstance(items, list):
        raise InputError(f"{section.name(key)}: expected a list")
    return items


def _sections(section: Section, key: str) -> list[Section]:
    return [Section(entry, f"{key}[{place}]") for place, entry in enumerate(_items(section, key))]


def _verdict(section: Section) -> Verdict:
    return cast(Verdict, section.choice("verdict", _VERDICTS))


def _transform(entry: Section) -> Transform:
    pose = entry.pose("parent", "child", "image", "verdict", "covariance", "unobserved")
    for needed in ("xyz", "quaternion_xyzw"):
        entry.raw(needed)
    covariance = entry.array("covariance", 36).reshape(6, 6)
    if (np.diag(covariance) < 0).any():
        raise InputError(f"{entry.name('covariance')}: a variance is negative")
    key = entry.name("unobserved")
    return Transform(
        parent=entry.text("parent"),
        child=entry.text("child"),
        pose=pose,
        covariance=covariance,
        verdict=_verdict(entry),
        unobserved=tuple(Section({key: a}).choice(key, AXES) for a in _items(entry, "unobserved")),
        image=entry.text("image") if "image" in entry else None,
    )
