"""What a result knows of its data, its model and its run. A file holds it as JSON."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs


@attrs.frozen(kw_only=True)
class Notes:
    """Rows count among all the mixtures that were given. Older files take the defaults."""

    # The data
    label_name: str
    axis_name: str
    axis_unit: str
    value_unit: str
    was_converted: bool = False  # to absorbance, by the command
    timetable: Any  # the experiment and the time in each label
    image_shape: list[int] | None
    pixel_size: list[Any] | None = None
    whole_axis: list[float]
    band_names: list[str] | None = None  # along the whole axis
    bands: list[int]  # the places of those that were fitted
    unit: float  # the root mean square, by which the state's values are divided
    rules: int = 1  # the version of the preprocessing
    missing_values: int
    empty_bands: int
    zero_rows: Sequence[int] = ()  # masked or blank
    outliers: list[list[Any]] | None = None  # the fields of `Outliers`, if a part looked for any

    # The model
    settings: dict[str, Any]
    names: list[str]
    is_of_counts: bool = False  # whether the likelihood is a probability, and not a density
    sum_to_one: bool
    concentration: list[float]  # of a Dirichlet prior for new spectra
    is_ambiguous: bool  # whether the amounts are free enough for the sources to be mixed
    allowed_mixing: list[list[bool]] | None = None  # if a part or a prior restricts it
    has_free_sources: bool
    has_even_scale: bool  # whether the mixtures have one factor, which is free and has the mean 1
    single_peaks: Sequence[list[int]] = ()  # rows along which each profile has one peak
    absent: Mapping[str, list[int]] = attrs.field(factory=dict)
    pure_rows: list[int]
    effects: dict[str, str]
    shown: list[str]  # the variables that are reported beside the sources and the abundances
    parts: list[dict[str, Any]]  # the parts and other components that new spectra need
    schedule: str
    evidence: dict[str, Any] | None = None  # for the number of sources, unless that was given
    choices: list[dict[str, Any]] | None = None  # those of `auto`
    suggested: Sequence[str] = ()  # what `auto` would change, in a run without it

    # The run
    ending: str  # the setting that ended it, or "interrupted"
    draws: int
    warmups: list[int]
    is_hurried: bool = False
    cuts: Sequence[str] = ()  # what a budget of time cut short
    thinning: int
    trace_thinning: int
    is_ess_sampled: bool = False
    watched_rows: list[int]
    solutions: list[list[int]]
    ancestors: Sequence[int | None] = ()  # the start that each chain descends from
    dropped_starts: int
    spare_starts: int = 0
    rivals: int = 0  # other solutions that were dropped only narrowly
    idle_steps: Mapping[str, list[str]] = attrs.field(factory=dict)
    figures: dict[str, dict[str, float]]
    flag_limits: list[float]
    q: list[float] | None = None  # Σ (residual / uncertainty)², and what it should be

    # After the run. An excess is a Monte Carlo error over that which a settled answer may have.
    chain_excess: float | None = None
    mixing_excess: float | None = 0.0  # None if there was no time to find it
    samples_mixing: bool = False  # whether a part has asked for that
    is_remixed: bool = False
    variation: dict[str, Any] | None = None  # of sources that differ among the mixtures
    validation: dict[str, Any] | None = None
    remarks: list[str]
    cautions: list[str] = attrs.field(factory=list)

    # If draws were then dropped or rounded, and what all of them had shown
    spacing: Mapping[str, float] = attrs.field(factory=dict)
    rounded: Mapping[str, list[str]] = attrs.field(factory=dict)
    is_split_in_doubt: bool | None = None
    used_moments: bool | None = None

    @property
    def seed(self) -> int:
        return self.settings["run"]["seed"]

    @property
    def is_quick(self) -> bool:
        return self.settings["run"].get("quick", False)

    @property
    def model(self) -> dict[str, Any]:
        return self.settings["model"]

    def has_choice(self, topic: str) -> bool:
        """Whether `auto` has weighed it."""
        return any(choice["topic"] == topic for choice in self.choices or ())


@attrs.frozen
class Choice:
    """`settings` are fields of `Model`, as plain values, and none if the default stands.

    `topic` is what a user would set to overrule it: a field's name, or a part's. `part` is
    the instance that the settings spell out, if it is at hand.
    """

    topic: str
    what: str
    reason: str
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    part: Any = None

    def stored(self) -> dict[str, Any]:
        return attrs.asdict(self, filter=lambda field, _: field.name != "part")

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Choice":
        """Format 2 also says whether a choice is routine, which nothing needs."""
        return cls(stored["topic"], stored["what"], stored["reason"], stored["settings"])


def flags_of(choices: Iterable[Choice]) -> Iterator[str]:
    """The command's flags that make the same choices."""
    for choice in choices:
        for name, value in choice.settings.items():
            if name == "parts":
                yield from (f"--part {shlex.quote(part)}" for part in value)
            elif name == "exclude":
                yield from (f"--exclude {low!r} {high!r}" for low, high in value)
            else:
                yield f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
