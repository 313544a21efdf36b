"""What the user says of how a table or an array is laid out."""

import attrs

from gibbsframe.io.parsing.limits import MAX_BYTES

ROWS, COLUMNS = "rows", "columns"
# What `keep` calls the parts that a file itself marks as not to be used.
EXCLUDED = "excluded"


@attrs.frozen(kw_only=True)
class Hints:
    """The options of `read` that every reader of tables and arrays has. None is worked out."""

    orientation: str | None = None
    axis: bool | None = None
    labels: bool | None = None
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    resample: bool = False
    missing: float | None = None
    max_bytes: int = MAX_BYTES
