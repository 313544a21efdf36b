"""What labels such as "run2:17" and "12:30:05" say of each spectrum's experiment and time."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

# Each label's experiment and time. Being keyed by label, it holds for any subset of the rows.
Timetable = Mapping[str, tuple[str, float]]

_DAY = 86400.0
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([AaPp])[Mm])?"
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z|[-+]\d\d:?\d\d)?)?"
_PATH = r"(?:[A-Za-z]:[\\/]|[a-z]+://).*"
# The colons within a path or a time of day, whatever words stand around it, divide nothing.
_WHOLE = re.compile(rf"{_PATH}|{_DATE}|(?:[^:]*[\s=_(T])?(?<![^\W\d_]T){_CLOCK}(?:[\s)][^:]*)?")
# "run 2:30" and "day_1:15" are an experiment and a time after all.
_NUMBERED = re.compile(r"(?i)\b(?:run|exp|experiment|batch|sample|injection|day|rep)[ _]\d+:")


def timetable_of(labels: np.ndarray) -> Timetable | None:
    """None if no label has a colon or a dash, which leaves nothing to settle among them."""
    texts = labels.tolist()
    if not any(":" in text or "-" in text[1:] for text in texts):
        return None
    names, stamps = _divided(texts)
    times = np.full(len(texts), np.nan)
    for rows in rows_by_experiment(np.array(names)).values():
        times[rows] = times_in([stamps[row] for row in rows])
    sizes = Counter(names)
    if 2 * sum(size for name, size in sizes.items() if name and size > 1) <= len(texts):
        names = [""] * len(texts)
    else:
        names = [name or text for name, text in zip(names, texts, strict=True)]
    return dict(zip(texts, zip(names, times.tolist(), strict=True), strict=True))


def rows_by_experiment(experiments: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each experiment, in the order in which the experiments first appear."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(experiments.tolist()):
        rows.setdefault(name, []).append(row)
    return {name: np.array(own) for name, own in rows.items()}


def times_in(stamps: Sequence[str]) -> np.ndarray:
    """The times of one experiment: numbers as they are, clocks and dates in seconds, or NaN."""
    stamps = [stamp.strip() for stamp in stamps]
    clocks = [re.fullmatch(_CLOCK, stamp) for stamp in stamps]
    times = np.array([_time(stamp) for stamp in stamps], dtype=float)
    rows = [row for row, clock in enumerate(clocks) if clock]
    times[rows] = _clock_seconds([clock for clock in clocks if clock])
    return np.where(np.isfinite(times), times, np.nan)


def _divided(texts: list[str]) -> tuple[list[str], list[str]]:
    """Each label's would-be experiment, or "", and the rest of it."""
    is_whole = [bool(_WHOLE.fullmatch(text)) and not _NUMBERED.search(text) for text in texts]
    # "2:30" beside "2:5" or "2:100" is no clock.
    counted = [re.fullmatch(rf"(?:[^:]*[\s=_])?\d+:{_NUMBER}", text) for text in texts]
    if any(match and not whole for match, whole in zip(counted, is_whole, strict=True)):
        is_whole = [whole and not match for match, whole in zip(counted, is_whole, strict=True)]
    pairs = [("", t) if whole else _split(t) for t, whole in zip(texts, is_whole, strict=True)]
    names, stamps = [name for name, _ in pairs], [stamp for _, stamp in pairs]
    # Mixing ratios, such as 1:1, 1:2, 1:3 and 2:1, do not fall into series throughout.
    sizes = Counter(name for name, match in zip(names, counted, strict=True) if match)
    if any(size < 3 and not _NUMBERED.search(f"{name}:") for name, size in sizes.items()):
        return [""] * len(texts), [""] * len(texts)
    return names, stamps


def _split(text: str) -> tuple[str, str]:
    """At the first colon that leaves a whole time or path, or else at the last."""
    for colon in re.finditer(":", text):
        rest = text[colon.end() :].strip()
        if ":" not in rest or re.fullmatch(f"{_PATH}|{_DATE}|{_CLOCK}", rest):
            return text[: colon.start()].strip(), rest
        if _WHOLE.fullmatch(rest) and not re.fullmatch(rf"[^\d:]*\d+:{_NUMBER}", rest):
            return text[: colon.start()].strip(), rest
    return "", text


def _time(stamp: str) -> float:
    if re.fullmatch(_NUMBER, stamp):
        return float(stamp)
    if not re.fullmatch(_DATE, stamp):
        return np.nan
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _clock_seconds(clocks: list[re.Match[str]]) -> np.ndarray:
    # Two fields are hours and minutes, unless they can only be a stopwatch's minutes and seconds.
    is_stopwatch = any(c[4] or int(c[1]) > 23 for c in clocks if not c[3])
    seconds = []
    for first, second, third, fraction, half in (clock.groups() for clock in clocks):
        lead = float(first) % 12 + 12 * (half in "Pp") if half else float(first)
        whole = 60 * lead + int(second)
        whole = whole if is_stopwatch and not third else 60 * whole + int(third or 0)
        seconds.append(whole + float((fraction or "0").replace(",", ".")))
    times = np.array(seconds)
    steps = np.diff(times, prepend=times[:1])
    is_midnight = (steps < -_DAY / 2) & (times.max(initial=0) < _DAY)
    # Rows that are shuffled, or run backwards, say nothing of midnight.
    is_in_order = (is_midnight | ((steps >= 0) & (steps < _DAY / 2))).all()
    return times + _DAY * np.cumsum(is_midnight) if is_in_order else times
