"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from l1dist._errors import InputError

_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "none", "?", ".", "-", "<na>"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
MISSING_LEVELS = _MISSING - {"none", "-"}
"""Among the levels of a factor, those two are as likely a dose and a strand."""
_PLAIN = re.compile(r"-?\d++(\.\d++)?", re.ASCII)
_TRUTH = {"true": 1.0, "false": 0.0}
_SPELLING = str.maketrans("−dD\u00a0\u202f\u2009’", "-ee   '")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d++|[1-9]\d{{0,2}}([{group} ']\d{{3}})++)"
    return re.compile(rf"[-+]?({whole}([{point}]\d*+)?|[{point}]\d++)([eE][-+]?\d++)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse(cell: str, decimal: str) -> float | None:
    """The value of a cell with this decimal mark, or None if it is no number."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell[:1].isalpha() and cell[0] not in "iI":  # a name, of which a header may have millions
        return _TRUTH.get(cell.lower())
    spelt = cell.translate(_SPELLING)
    if _NUMBER[decimal].fullmatch(spelt):
        return float(spelt.translate(_TO_PYTHON[decimal]))
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float("-inf" if cell.startswith("-") else "inf")
    return _TRUTH.get(cell.lower())


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the usual marks for a missing value."""
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor a mark for a missing one."""
    return not (is_missing(cell) or is_number(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str | None:
    """The decimal mark that the numbered cells prove, or None if it makes no difference.

    1.234 and 1,234 prove nothing. The first is taken as written, except between semicolons, where
    the comma is the custom; the second is taken as a fraction only there.
    """
    doubtful: dict[str, tuple[int, str]] = {}
    for number, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        point, comma = parse(cell, "."), parse(cell, ",")
        if point == comma:
            continue
        if point is None or comma is None:
            return "," if point is None else "."
        doubtful.setdefault("." if "." in cell else ",", (number, cell))
    customary = "," if delimiter == ";" else "."
    for mark, (number, cell) in doubtful.items():
        if mark != customary:
            raise InputError(
                f"line {number}: the {mark!r} in {cell!r} may be a decimal mark or may group "
                "thousands; give the decimal mark with --decimal . or --decimal ,"
            )
    return customary if doubtful else None


def worksheet_mark(cells: Iterable[tuple[int, str]]) -> str | None:
    """As `decimal_mark`, for a worksheet, whose true numbers have points whatever its language.

    So they prove nothing about a 1,234 that was typed as text, and rule out the comma.
    """
    return "." if decimal_mark(((line, c) for line, c in cells if "," in c), ",") else None
