"""Numbers as people and spreadsheets write them."""

import re

_MISSING = {"", "n/a", "na", "n.a.", "nan", "null", "none", "-", "#n/a"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_PLAIN_FORMS = {ord("−"): "-"} | dict.fromkeys(map(ord, "\xa0\u202f\u2009"), " ")
_PLAIN_FORMS |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width keyboards
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def parse_number(cell: str, decimal_mark: str) -> float | None:
    """The cell's value if it is a number with this decimal mark, `.` or `,`; else None."""
    if decimal_mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.translate(_PLAIN_FORMS).strip().lstrip("'")
    thousands = "," if decimal_mark == "." else "."
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = re.sub(f"[{thousands} '’]", "", cell)
    if thousands in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def as_number(value: object) -> float | None:
    """A sidecar's value as a finite number, also where it was typed as text; else None."""
    if isinstance(value, str):
        readings = (parse_number(value, mark) for mark in (",." if "," in value else "."))
        value = next((number for number in readings if number is not None), None)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return None
