"""Tell what a file is, once it has turned out not to be a MATPOWER case."""

import re
from typing import NamedTuple

from bus_node.config import encoding

_CONVERT = "convert it to a MATPOWER case"
_UNPACK = "unpack it first"
_RESAVE = "save it again with `save -v7`"
_DOWNLOAD = "download the raw case file"


class _Format(NamedTuple):
    name: str
    advice: str
    pattern: str = ""
    """Searched for in the start of the file."""
    suffixes: tuple[str, ...] = ()


_FORMATS = (
    _Format("a .mat file of version 7.3 (HDF5)", _RESAVE, r"\AMATLAB 7\.3"),
    _Format("an HDF5 or netCDF file", _CONVERT, r"\A(.HDF\r\n|CDF[\x01\x02])"),
    _Format("in Octave's binary format", _RESAVE, r"\AOctave-1-"),
    _Format("a spreadsheet", _CONVERT, suffixes=(".xlsx", ".xls", ".ods")),
    _Format("a compressed archive", _UNPACK, r"\A(PK\x03\x04|\x1f|BZh|.7zXZ|7z¼|Rar!)"),
    _Format("a PDF or rich-text document", "save the case as plain text", r"\A(%PDF-|\{\\rtf)"),
    _Format("a web page", _DOWNLOAD, r"(?i)\A\s*<(!doctype html|html)"),
    _Format("a Git LFS pointer", "fetch it with `git lfs pull`", r"\Aversion \S*git-lfs"),
    _Format("a CIM or other XML file", _CONVERT, r"\A\s*<(\?xml|rdf:)"),
    _Format("a pandapower file", "save it with pandapower's `to_json`", "pandapowerNet", (".p",)),
    _Format(
        "a file of pandapower 1",
        "read it with `from_json`, and save it again with `to_json`",
        r'\A\s*\{\s*("OPF_converged"|"bus"\s*:\s*\{\s*"name")',
    ),
    _Format("a PSS/E RAWX file", _CONVERT, r'"caseid"\s*:', (".rawx",)),
    _Format("a JSON file", _CONVERT, r'\A\s*\{\s*"', (".json",)),
    _Format(
        "a PSS/E RAW file",
        "convert it with MATPOWER's `psse2mpc`",
        r"\A(@!.*\n)*[ \t]*[01][ \t]*,[ \t]*[\d.]+[ \t]*(,[ \t]*\d+[ \t]*)*(/|,[ \t]*\d\d\.|\r?\n)",
        (".raw",),
    ),
    _Format("a PSS/E saved case", "export it as RAW, then use `psse2mpc`", "", (".sav",)),
    _Format(
        "in the IEEE Common Data Format",
        "convert it with MATPOWER's `cdf2mpc`",
        r"(?m)^BUS DATA FOLLOWS",
        (".cdf",),
    ),
    _Format("a PSLF file", _CONVERT, r"(?m)^solution parameters", (".epc",)),
    _Format("a PowerWorld file", _CONVERT, r"(?m)^DATA \(", (".pwb", ".aux")),
    _Format("a PowerFactory file", _CONVERT, r"(?m)^\$\$General;", (".dgs", ".pfd")),
    _Format("a UCTE file", _CONVERT, r"\A##C \d{4}\.", (".uct", ".ucte")),
    _Format("an OpenDSS script", _CONVERT, r"(?im)^new (object=)?circuit\.", (".dss",)),
    _Format("a PSAT data file", _CONVERT, r"(?m)^Bus\.con\b"),
    _Format("a CSV file", _CONVERT, suffixes=(".csv", ".tsv")),
    _Format("not a .mat file of version 5 to 7", _RESAVE, suffixes=(".mat",)),
    _Format("a binary file", _CONVERT, r"\A[^\0]{0,200}\0"),
)


def is_python(start: str, suffix: str) -> bool:
    return suffix.lower() == ".py" or bool(re.search(r"(?m)^def \w+\(\):\s*$", start))


def identify(data: bytes, suffix: str) -> str | None:
    """What the file is and what to do with it, or None if it may be a faulty MATPOWER case."""
    start, _ = encoding.decode(data[:8192])
    # A file with MATPOWER's own words in it is better served by the parser's message.
    named_fairly = suffix.lower() if not re.search(r"baseMVA\s*=|\Afunction ", start) else ""
    for name, advice, pattern, suffixes in _FORMATS:
        if named_fairly in suffixes or (pattern and re.search(pattern, start)):
            return f"{name}; {advice}"
    return None
