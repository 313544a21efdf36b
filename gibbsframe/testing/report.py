"""What a check that passed has shown, and what it has not."""

import warnings
from collections.abc import Mapping

import attrs


@attrs.frozen(repr=False)
class Report:
    """Each field is keyed by the name of a test. A report is false if nothing ran; `+` joins two.

    Attributes:
        ran: What held.
        skipped: Why it could not be run.
        sensitivity: The size of an error that it would have found with about even odds or better,
            in the unit that its sentence in `ran` names. It is inf if the run cannot vouch for any.
    """

    ran: Mapping[str, str] = attrs.field(factory=dict)
    skipped: Mapping[str, str] = attrs.field(factory=dict)
    sensitivity: Mapping[str, float] = attrs.field(factory=dict)

    def __add__(self, other: "Report") -> "Report":
        return Report(
            {**self.ran, **other.ran},
            {**self.skipped, **other.skipped},
            {**self.sensitivity, **other.sensitivity},
        )

    def __bool__(self) -> bool:
        return bool(self.ran)

    def __repr__(self) -> str:
        lines = [f"Passed {name}: {what}." for name, what in self.ran.items()]
        lines = lines or ["Nothing was checked."]
        lines += [f"Skipped {name}: {why}." for name, why in self.skipped.items()]
        return "\n".join(lines)


def passed(name: str, what: str, sensitivity: float | None = None) -> Report:
    return Report({name: what}, {}, {} if sensitivity is None else {name: float(sensitivity)})


def skipped(name: str, why: str) -> Report:
    return Report(skipped={name: why.rstrip(".")})


def renamed(report: Report, ending: str) -> Report:
    """So that the same tests of two components stay apart when their reports are joined."""
    fields = attrs.astuple(report, recurse=False)
    return Report(*({name + ending: own[name] for name in own} for own in fields))


def warn_if_empty(report: Report) -> Report:
    """For a public check to return through, since silence would be taken for a pass."""
    if not report:
        warnings.warn(str(report), stacklevel=3)
    return report
