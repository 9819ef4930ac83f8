"""Reasons to doubt an answer, or to give none. docs/findings.md lists their codes."""

from typing import Any

UNKNOWN = "unknown"  # the code of a sentence that came without one, as in an older result


class Finding(str):
    """A sentence for people, that says what is wrong and what to do, with a `code` for programs.

    The code names the kind and never changes. The sentence may be reworded in any release.
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Finding":
        finding = super().__new__(cls, text)
        finding.code = code
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.code, str(self))

    def format(self, *values: object, **named: object) -> "Finding":
        return Finding(self.code, super().format(*values, **named))

    def amended(self, before: str = "", after: str = "") -> "Finding":
        """With more words around it, and the same code."""
        return Finding(self.code, " ".join(filter(None, (before, self, after))))
