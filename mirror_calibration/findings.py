"""Reasons to doubt an answer, or to give none. docs/findings.md lists their codes."""

from dataclasses import dataclass
from math import inf
from typing import Any

UNKNOWN = "unknown"  # the code of a sentence that came without one, as in an older result


@dataclass(frozen=True)
class Move:
    """The first view after something moved, by its `image` or its `stamp`, of one `camera` or all."""

    image: str = ""
    stamp: float = -inf
    camera: str = ""


class Finding(str):
    """A sentence for people, that says what is wrong and what to do, with a `code` for programs.

    The code names the kind and never changes. The sentence may be reworded in any release.
    `move` is for a node, and is not stored.
    """

    code: str
    move: Move | None

    def __new__(cls, code: str, text: str, move: Move | None = None) -> "Finding":
        finding = super().__new__(cls, text)
        finding.code, finding.move = code, move
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.code, str(self), self.move)

    def format(self, *values: object, **named: object) -> "Finding":
        return Finding(self.code, super().format(*values, **named), self.move)

    def amended(self, before: str = "", after: str = "") -> "Finding":
        """With more words around it, and the same code."""
        return Finding(self.code, " ".join(filter(None, (before, self, after))), self.move)
