"""What the words in a heading say about the numbers beside it."""

import itertools
import re
import unicodedata
from collections import Counter
from typing import Literal

import attrs
import numpy as np

Meaning = Literal["axis", "name", "series"]
Role = Literal["condition", "counter", "dark", "reference", "raw", "summary", "spread"]

# Fewer values than this fall into order, or into a pattern, by chance too often to prove anything.
LONG = 8

_MEANINGS: dict[Meaning, str] = {
    "series": (
        r"time\w*|t|zeit|temps|tiempo|date|seconds?|minutes?|hours?|temp|temperature|ph|depth|"
        r"elapsed|min|sec|\(s\)|dose|"
        r"conc|concentration|position|distance|potential|pressure|[xyz]\W+[μu]m"
    ),
    "name": (
        r"samples?|mixtures?|sources?|components?|names?|labels?|ids?|files?|filenames?|"
        r"spectrum|spectra|scans?|runs?|probe|muestra|[ée]chantillon"
    ),
    "axis": (
        r"wave\w*|wellen\w*|onde|onda|raman\W?shift|shift|lambda|λ|wl|wn|wvl|axis|xaxis|bands?|"
        r"channels?|energy|freq|frequency|2\W?theta|2θ|"
        r"nm|[μu]m|cm\W{0,3}1|1/cm|m/?z|k?ev|ppm|[kmgt]?hz|nanomet\w+|micromet\w+"
    ),
}
_ROLES: dict[Role, str] = {
    "condition": (
        r"time|timestamp|zeit|date|temp|temperature?|ph|dose|conc|concentration|pressure|depth|"
        r"potential|voltage|humidity|class|group|batch|rep|replicate|t(?=\W+(?:k|c|s|min|h)\b)"
    ),
    "counter": r"pixels?|pix|px|index|idx|point|row|channel|band|id|n|no|nr|#|unnamed: 0",
    "dark": r"dark",
    "reference": r"ref|reference|white ref|white reference",
    "raw": r"raw|samples?|scope",
    "summary": r"totals?|sum|mean|average",
    "spread": r"sd|std|stdev|sem|sigma|errors?|uncertainty|fwhm",
}
# What may follow such a word and leave its sense as it is.
_QUALIFIER = (
    r"[(\[].*[)\]]|spectrum|current|data|counts|number|no|nr|value|"
    r"s|ms|sec|min|h|°?c|deg ?c|k|m?g|m?l|gy|m?v|m?bar|k?pa|[cm]?m|conc|%|#\d+"
)
_ROLE_PATTERN = re.compile(
    "(?:{})(?:[\\s/.:]*(?<![a-z](?=[a-z]))(?:{})){{0,2}}[.:]?".format(
        "|".join(f"(?P<{name}>{words})" for name, words in _ROLES.items()), _QUALIFIER
    )
)
_NUMBERED = re.compile(r"(\D*?)((?<!\w)-)?(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(.*)")


def any_word(words: str) -> re.Pattern[str]:
    """A pattern that finds these alternatives as whole words in `plain_text`."""
    return re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])")


_MEANING_PATTERNS = {key: any_word(words) for key, words in _MEANINGS.items()}


def plain_text(heading: str) -> str:
    """Lower case, with "RamanShift" and "raman_shift" as two words."""
    text = unicodedata.normalize("NFKC", heading[:200])
    text = re.sub(r"(?<![A-Za-z])[nuμ]M\b", "conc", text)  # molar, not metres
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_", " ", text).lower().strip()


def meaning(heading: str) -> Meaning | None:
    """The sense of the first telling word: "time (s) / nm" heads a series, not an axis."""
    text = plain_text(heading)
    found = {key: m for key, pattern in _MEANING_PATTERNS.items() if (m := pattern.search(text))}
    return min(found, key=lambda key: found[key].start(), default=None)


def role(heading: str) -> Role | None:
    """What the whole heading names: "Dark [counts]" has a role, but "dark roast" is a sample."""
    match = _ROLE_PATTERN.fullmatch(plain_text(heading))
    return next((name for name in _ROLES if match and match[name]), None)


def names_axis(heading: str) -> bool:
    """Whether this heads a whole axis, as "Shift (cm-1)" does and "band 3" or "channel A" don't."""
    text = re.sub(r"cm\W{0,3}1|1/cm|2\W?(theta|θ)|\.\d+$", "", plain_text(heading))
    return meaning(heading) == "axis" and not re.search(r"\d| [a-w]$", text)


@attrs.frozen(eq=False)
class Numbering:
    """Headings that differ only in a number, like "A400" and "A410". Others have NaN."""

    numbers: np.ndarray
    affix: str

    @property
    def own(self) -> np.ndarray:
        return self.numbers[np.isfinite(self.numbers)]

    @property
    def unit(self) -> str:
        return self.affix if meaning(self.affix) == "axis" else ""

    @property
    def is_certain(self) -> bool:
        """Whether these head bands wherever they stand, like "400 nm", "44_m/z" or R's "X400"."""
        # X1, X2, ... are R's names for columns that had none.
        is_from_r = self.affix == "X" and self.own.min() > 2
        return is_in_order(self.own) and (bool(self.unit) or is_from_r)

    @property
    def is_positions(self) -> bool:
        """Whether, if these head bands, they give positions rather than count like "V1"."""
        own = self.own
        if len(own) < 3 or not is_in_order(own):
            return False
        is_stepped = len(own) >= LONG and np.median(np.abs(np.diff(own))) != 1
        return bool(self.is_certain or own.min() >= 50 or (own % 1).any() or is_stepped)

    @property
    def could_be_bands(self) -> bool:
        """Whether there are too many of these, or they are too regular, to be anything else."""
        is_from_r = self.affix == "V" and len(self.own) > 3
        is_telling = self.is_positions or len(self.own) >= LONG or is_from_r
        return is_telling and meaning(self.affix) != "series"

    @property
    def is_measurement(self) -> bool:
        """Whether these name what was measured at each position, as "spc.400" and "A400" do."""
        if not self.is_positions or len(self.own) < LONG or self.own.min() < 150:
            return False
        if self.affix in ("A", "R"):  # but A201, A202, ... may well be samples
            return bool(1 < np.median(np.abs(np.diff(self.own))) < self.own.min() / 4)
        return bool(re.fullmatch(r"(?i)spc|nir|mir|od|abs|absorbance|refl|reflectance", self.affix))


def numberings(headings: list[str]) -> list[Numbering]:
    """The sets of numbered headings, the largest first."""
    matches = [_NUMBERED.fullmatch(text) for text in headings]
    affixes = Counter((match[1], match[4]) for match in matches if match)
    found = []
    for (prefix, suffix), _ in affixes.most_common(LONG):
        numbers = np.full(len(headings), np.nan)
        for index, match in enumerate(matches):
            if match and (match[1], match[4]) == (prefix, suffix):
                numbers[index] = float((match[2] or "") + match[3].replace(",", "."))
        if np.isfinite(numbers).any():
            found.append(Numbering(numbers, suffix.strip(" _.()[]") or prefix.strip(" _.()[]=")))
    return found


def band_positions(headings: list[str]) -> Numbering | None:
    """The numbering, if most of these headings certainly give band positions."""
    found = numberings(headings)
    if found and 2 * len(found[0].own) > len(headings) and found[0].is_certain:
        return found[0]
    return None


def sort_bands(headings: list[str]) -> tuple[np.ndarray, Numbering | None]:
    """Which of the headings over bands name something else, and the positions of the rest.

    Bands are headed alike, so a word beside "A400, A410, ..." or "V1, V2, ..." is not one of them.
    """
    runs = [run for run in numberings(headings) if run.could_be_bands]
    if not runs:
        is_other = np.array([role(text) == "condition" for text in headings], bool)
        return is_other & ~is_other.all(), None
    is_other = np.isnan(np.fmax.reduce([run.numbers for run in runs]))
    first, last = np.flatnonzero(~is_other)[[0, -1]]
    for index in np.flatnonzero(is_other[first:last]) + first:
        # Among the bands, a heading such as "B8A" is one of them.
        is_other[index] = not re.search(r"\d", headings[index])
    has_positions = runs[0].is_positions and len(runs[0].own) == np.count_nonzero(~is_other)
    return is_other, runs[0] if has_positions else None


def is_monotonic(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return bool((steps > 0).all() or (steps < 0).all())


def is_in_order(numbers: np.ndarray) -> bool:
    """Monotonic, or stitched from long stretches that each overlap the end of the one before."""
    if len(numbers) < 2 * LONG or not np.isfinite(numbers).all():
        return is_monotonic(numbers)
    rising = numbers if numbers[-1] > numbers[0] else -numbers
    pieces = np.split(rising, np.flatnonzero(np.diff(rising) <= 0) + 1)
    return all(len(piece) >= LONG for piece in pieces) and all(
        later[0] > np.median(earlier) and later[-1] > earlier[-1]
        for earlier, later in itertools.pairwise(pieces)
    )
