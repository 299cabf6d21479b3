"""Numbers as spreadsheets write them, with a point or a comma as the decimal mark."""

import math
import re
import unicodedata

OTHER = {".": ",", ",": "."}
NAMES = {".": "point", ",": "comma"}
CURRENCY = "(?:[$€£¥]|EUR|USD|GBP|CHF)"

_PARTS = re.compile(r"([-+]?)([0-9.,]+)([eE][-+]?[0-9]+)?(%?)")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+(\{mark}[0-9]*)?")
    for mark, other in OTHER.items()
}


def value_of(text: str, mark: str) -> float | None:
    """None if it is no number with that decimal mark. The other mark may group thousands."""
    plain = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", text))
    plain = re.sub(r"^\((.*)\)$|^(.*[0-9])-$", r"-\1\2", plain)  # As accountants write a debt.
    plain = re.sub(rf"^([-+]?){CURRENCY}|{CURRENCY}$", r"\1", plain, count=1)
    if not (parts := _PARTS.fullmatch(plain.replace("\N{MINUS SIGN}", "-"))):
        return None
    sign, digits, exponent, percent = parts.groups("")
    if not exponent and _GROUPED[mark].fullmatch(digits):
        digits = digits.replace(OTHER[mark], "")
    if OTHER[mark] in digits:
        return None
    try:
        value = float(sign + digits.replace(mark, ".") + exponent)
    except ValueError:
        return None
    return (value / 100 if percent else value) if math.isfinite(value) else None


def mark_shown(text: str) -> str | None:
    """The only decimal mark with which this is a number. `1.104` and `12` show none."""
    if "." not in text and "," not in text:
        return None
    marks = [mark for mark in OTHER if value_of(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None
