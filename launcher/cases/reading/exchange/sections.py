"""Cut a PSS/E RAW file into its records, so that each is known to be either read or refused.

PSS/E knows a section by its place. powerio goes by the comment before it, and passes over one
that has none. So it is given only the sections that are modelled, under its own headings.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce

_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM",
    "BUS": "BUS",
    "LOAD": "LOAD",
    "FIXED SHUNT": "SHUNT",
    "GENERATOR": "GEN",
    "BRANCH": "BRANCH|LINE",
    "SYSTEM SWITCHING DEVICE": "SWITCH",
    "TRANSFORMER": "TRANSFORMER",
    "AREA": "AREA",
    "TWO-TERMINAL DC": "DC",
    "VSC DC": "VSC|VOLTAGE",
    "IMPEDANCE CORRECTION": "CORR",
    "MULTI-TERMINAL DC": "DC",
    "MULTI-SECTION LINE": "SECTION",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "AREA",
    "OWNER": "OWNER",
    "FACTS": "FACTS",
    "SWITCHED SHUNT": "SHUNT",
    "GNE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "",
}
"""They are in the file's order, each with a word that a comment on its beginning would have."""
_END = re.compile(r"\s*0[\s,]*(/.*)?")
_CLOSED = re.compile(r"([^'/\n]|'[^'\n]*')*+(?!')")
_CELL = re.compile(r"""\s*('[^']*'|"[^"]*"|/|[^\s,/]*)\s*,?""")


class Entry(NamedTuple):
    """A record of the file, which may have several lines."""

    line: int
    text: str

    def __str__(self) -> str:
        return f"line {self.line}: {printable(','.join(cells(self.text)[:3]), 40)}"


def cells(text: str, width: int = 30) -> list[str]:
    """Give the first values of a record's first line. Those that it leaves out are empty."""
    found = (each[1] for each in _CELL.finditer(text.partition("\n")[0]))
    given = list(islice(takewhile("/".__ne__, found), width))
    return given + [""] * (width - len(given))


def is_zero(cell: str) -> bool:
    return re.fullmatch(r"[+-]?0+\.?0*", cell) is not None


def split(text: str) -> tuple[Entry, dict[str, list[Entry]]]:
    """Give the first record, and those of each section."""
    enforce(limits.PIECES, max(map(text.count, "\r\n")), "it has more than {} lines")
    numbered = (Entry(*each) for each in enumerate(re.split(r"\r*\n|\r", text), start=1))
    lines = (each for each in numbered if not each.text.lstrip().startswith("@!"))
    header = next((each for each in lines if each.text.strip()), Entry(1, ""))
    change, _, revision = cells(header.text, 3)
    if (revision := revision.removesuffix(".0")) not in ("32", "33", "34", "35"):
        shown = printable(revision, 20) or "not given"
        raise ReadError(f"its revision is {shown}; save it as one of 32 to 35", header.line)
    if change and not is_zero(change):
        raise ReadError("it only changes another case (IC is not 0); save the whole", header.line)
    body = [each for each in islice(lines, 2, None) if each.text.strip()]
    absent = {"SYSTEM SWITCHING DEVICE"} if revision < "34" else set()
    if revision < "34" or (body and re.match(r"\s*[1-9]", body[0].text)):
        absent.add("SYSTEM-WIDE")
    found = _sections(iter(body), [name for name in _SECTIONS if name not in absent])
    return header, {name: found.get(name, []) for name in _SECTIONS}


def _sections(lines: Iterator[Entry], names: list[str]) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {(name := names.pop(0)): []}
    for entry in lines:
        if re.fullmatch(r"\s*[Qq]\s*(/.*)?|\x1a", entry.text):
            return found
        if not (end := _END.fullmatch(entry.text)):
            count = _further_lines(name, entry)
            more = [each.text for each in islice(lines, count)]
            if len(more) < count or any(map(_END.fullmatch, more)):
                raise ReadError(f"this {name} record needs {count + 1} lines", entry.line)
            found[name].append(Entry(entry.line, "\n".join([entry.text, *more])))
        elif names:
            found[name := names.pop(0)] = []
            said = (end[1] or "").upper().partition("BEGIN")[2]
            if said and not re.search(_SECTIONS[name], said):
                words = f"PSS/E has {name} data next, so a section is missing or out of place"
                raise ReadError(words, entry.line)
    if "GNE" not in found or found[name]:
        raise ReadError(f"it is cut short: it ends in its {name} data, with no line `Q`")
    return found


def _further_lines(section: str, entry: Entry) -> int:
    if section == "TRANSFORMER":
        return 3 if is_zero(cells(entry.text, 3)[2] or "0") else 4
    return 2 if section in ("TWO-TERMINAL DC", "VSC DC") else 0


def joined(header: Entry, records: Iterable[tuple[str, Entry]]) -> str:
    """Write these records as a file whose comments say where each section begins."""
    lines, current = [header.text, "", ""], "BUS"
    for section, entry in records:
        if not _CLOSED.match(entry.text):  # powerio would take defaults for all that follows.
            raise ReadError("a quotation mark is not closed", entry.line)
        if section != current:
            lines.append(f"0 / END OF {current} DATA, BEGIN {(current := section)} DATA")
        lines.append(entry.text)
    return "\n".join([*lines, f"0 / END OF {current} DATA", "Q", ""])
