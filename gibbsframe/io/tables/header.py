"""Finds the headings of a table, and their units, among the lines above it."""

import re

import numpy as np

from gibbsframe.data.headings import band_positions, is_in_order, meaning, names_axis, role
from gibbsframe.data.units import axis_unit_in, value_unit_in
from gibbsframe.io.tables.cells import Row
from gibbsframe.io.tables.edges import stands_out_as_axis


def find_header(above: list[Row], body: list[Row]) -> tuple[list[Row], dict[str, str]]:
    """The rows that join the table, and its units. XUNITS and YUNITS are the whole table's."""
    settings = {re.sub(r"\W", "", row.cell(0)).upper(): row.cell(1) for row in above}
    units = {key: settings.get(key, "") for key in ("XUNITS", "YUNITS")}
    width = max(row.filled for row in body)
    header = _lowest_header(above, body, width)
    if len(above) > 1 and not _is_axis_row(body, above[-1]):
        upper, lower = ((row.cells + [""] * width)[:width] for row in above[-2:])
        if names := _names_over_units(upper, lower):
            units |= {name: unit for name, unit in zip(names, lower, strict=True) if name}
            header = [above[-2].with_cells(names)]
        elif header and names_axis(upper[0]) and all(upper) and role(lower[0]) == "condition":
            header = above[-2:]  # the names, and the class of each
    return header, units


def is_unit(cell: str) -> bool:
    """Whether this could stand in a row of units."""
    is_marked = re.fullmatch(r"(?i)[(\[].*[)\]]|(\D.*)?[%/].*|-|[mµμn]?[gM]|pp[bt]|units?|", cell)
    return bool(is_marked or axis_unit_in(cell) or value_unit_in(cell))


def _names_over_units(names: list[str], units: list[str]) -> list[str] | None:
    """The headings, if these two rows are names over their units."""
    if len(names) > 2 and len(set(units[::2])) == 1 and all(names[::2]) and not any(names[1::2]):
        # A name over each pair of x and y.
        return [cell for name in names[::2] for cell in (units[0], name)][: len(names)]
    is_uniform = len(set(units[1:])) == 1 and len(set(names[1:])) > 1 and all(names[1:])
    are_units = all(map(is_unit, units))
    are_bracketed = all(names) and 2 * sum(unit[:1] in ("(", "[") for unit in units) > len(units)
    has_axis = names[1:2] != [""] and any(map(names_axis, names))
    are_named = all(names[1:]) and any(units) and not any(map(is_unit, names[1:]))
    if not (is_uniform or (has_axis and are_bracketed) or (are_units and (has_axis or are_named))):
        return None
    return [
        f"{name} ({unit.strip('()[]')})" if meaning(unit) and (not i or names_axis(name)) else name
        for i, (name, unit) in enumerate(zip(names, units, strict=True))
    ]


def _lowest_header(above: list[Row], body: list[Row], width: int) -> list[Row]:
    for row in reversed(above):
        if row.is_comment:
            first, *rest = row.cells
            first = first.lstrip("#%/ ")
            is_bare_mark = not first and len(rest) >= len(body[0].numbers)
            row = row.with_cells(rest if is_bare_mark else [first, *rest])
            if not _is_commented_header(row, width):
                continue
        # Names may head pairs of columns, or the last columns may be empty.
        heads_pairs = 2 * row.filled > width > 2 and len(row.numbers) >= width
        is_wide = heads_pairs or row.filled >= max(width - 1, min(width, 2))
        is_setting = row.count > 0 and row.line < body[0].line - 1 and row.filled == 2
        if is_wide and row.filled <= max(width, len(body[0].numbers)) and not is_setting:
            return [] if _is_axis_row(body, row) else [row]
        if row.filled > 2 and row.line + 1 == body[0].line and band_positions(row.cells[1:]):
            return [row]  # an axis of the wrong length, which the caller reports
    return []


def _is_commented_header(row: Row, width: int) -> bool:
    if row.filled != width or not row.text.strip() or "=" in row.text or ":" in row.cell(0):
        return False
    return not row.count or (width > 2 and is_in_order(np.array(row.numbers[1:width])))


def _is_axis_row(body: list[Row], above: Row) -> bool:
    """Whether the body starts with its own header, so that any text above it is a title."""
    first = body[0]
    line = np.array(first.numbers[1 : first.filled])
    if len(body) < 2 or len(line) < 2 or not is_in_order(line):
        return False
    corner = first.cell(0).replace("-1", "")
    sense = meaning(corner)
    # Under the samples' names, a row in order gives their conditions: a temperature for each.
    if len(set(above.cells[1 : first.filled]) - {""}) == len(line):
        if names_axis(above.cell(0)) and corner and sense not in ("axis", "name"):
            return False
        if role(corner) == "condition":
            return "time" in corner.lower() and line.min() >= 100
    if (sense and corner.isalpha()) or (sense == "axis" and not re.search(r"\d$", corner)):
        return True
    others = [row.numbers[1 : first.filled] for row in body[1:9] if row.filled >= first.filled]
    is_telling = len(line) >= 8 or not first.starts_with_number
    return is_telling and bool(others) and bool(stands_out_as_axis(line, np.array(others)))


def with_corner(table: list[Row]) -> list[Row]:
    """R, and tables aligned with spaces, leave out the cell above the labels."""
    header, rest = table[0], table[1:]
    if not rest or any(row.filled != header.filled + 1 for row in rest):
        return table
    has_corner = 0 in header.words and (header.count or meaning(header.cell(0)) is not None)
    if len(header.numbers) > header.filled or (has_corner and not band_positions(header.cells)):
        return table
    line = np.array(header.numbers)
    if not header.words and not (len(line) > 2 and is_in_order(line)):
        return table
    return [header.with_cells(["", *header.cells]), *rest]
