"""Find a case by path or by name, and read it. A MATPOWER script may start from other cases."""

# ruff: noqa: PTH110, PTH112, PTH113

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import islice
from os.path import exists, isdir, isfile  # Unlike pathlib's, they accept a name of any length.
from pathlib import Path
from typing import Any

import numpy as np

from bus_node.errors import InputError
from bus_node.formats.text import decode, read_bytes
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.case import Case, Labels, Omission, Origin
from launcher.cases.limits import ReadError, enforce
from launcher.cases.matlab.interpreter import Interpreter
from launcher.cases.matlab.parser import Parser
from launcher.cases.matlab.values import Budget, Opaque, Value, lines_of
from launcher.cases.reading import catalogue, fields, mat_file, py_file
from launcher.cases.reading.exchange import powermodels, raw
from launcher.cases.reading.fields import Contents, File
from launcher.cases.reading.pandapower import convert
from launcher.cases.storage import FLEXPLANS
from launcher.common.text import how_to_install

Source = str | os.PathLike[str] | Mapping[str, Any] | Case

_READERS: list[Callable[[File], Contents | None]] = [
    mat_file.read,
    convert.read,
    powermodels.read,
    raw.read,
    py_file.read,
]
"""Each gives None for a file that is not in its format. What none of them takes is a script."""

_FOREIGN = {
    r"\AMATLAB 7\.3|\AOctave-1-|\.mat\Z": "not a .mat file of version 5 to 7; use `save -v7`",
    r"\.raw\Z": "not a PSS/E RAW file, which begins with IC, SBASE and REV",
    r"\nBUS DATA FOLLOWS": "in the IEEE Common Data Format; convert it with MATPOWER's `cdf2mpc`",
    r'pandapowerNet|"OPF_converged"|\.p\Z': "a pandapower file; save it again with `to_json`",
    r"\.(zip|gz|bz2|xz|7z|rar)\Z": "a compressed archive; unpack it first",
    r"\A\s*<(!doctype html|html)|\Aversion \S*git-lfs": "a web page or link; download the raw file",
    r"\.(?!m\Z)\w+\Z|\A[^\0]{0,200}\0": "not a MATPOWER case; convert it to one",
}
"""What a file that fails as a script may be. Each sign is sought in its start and its suffix."""
_SUFFIXES = (".mat", ".m")
_GARBLED = "the file is not in Unicode, so bus names may be garbled; save it as UTF-8"
_OF_THE_MODEL = re.compile(
    r"(?m)^[^%#\n]*?\b(opf\.(?:flow_lim|ignore_angle_lim|use_vg)|model(?='))"
    r"""(?!['"]?\s*[,=]\s*(?:0(?![.\d])|['"](?i:S|AC)['"]))"""
)
"""It finds an option that changes MATPOWER's model, unless that is set to its default."""
_OF_STORAGE_EXTRA = re.compile(r"%column_names%([^\n]{0,999})\n\s{0,99}\w{1,99}\.storage_extra\b")


def load_case(source: Source) -> Case:
    """Read a file, a name such as "case118", a PYPOWER dictionary or a pandapower network.

    Raises `InputError` if it cannot be read. Its values are checked when it is solved.
    """
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
            name = str(source.get("name") or "network")
            return fields.assemble(name, convert.contents_of(source, "the pandapower network"))
        return fields.assemble("case", Contents(source, Origin("the case dictionary")))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a path, a name or a dictionary, not {type(source).__name__}")
    wanted = os.fspath(source)
    if exists(wanted) and not isdir(wanted):  # It may be a pipe.
        return fields.assemble(Path(wanted).stem, Reading().file(Path(wanted)))
    if (contents := Reading().named(wanted)) is None:
        raise InputError(_not_found(wanted))
    beside = [wanted + suffix for suffix in _SUFFIXES if isfile(wanted + suffix)]
    notes = [f"this is the published {wanted}, not the file {file} here" for file in beside]
    return fields.assemble(wanted, contents._replace(warnings=(*contents.warnings, *notes)))


@dataclass(frozen=True)
class Reading:
    """The files from which one case is made share a budget, and each is loaded only once."""

    chain: tuple[Path, ...] = ()
    """The scripts that are being run, the innermost last."""
    budget: Budget = field(default_factory=Budget)
    loaded: dict[Path | str, Value] = field(default_factory=dict)
    sources: list[Contents] = field(default_factory=list)
    """What the loaded cases omit or warn of holds for the case that is made from them too."""

    def named(self, name: str) -> Contents | None:
        """MATPOWER's own file comes before PYPOWER's copy, whose costs are rounded."""
        if original := catalogue.PAPER.get(name):
            if (contents := self.named(original)) is None:
                extra = f"comes with the `cases` extra: {how_to_install('cases')}"
                raise InputError(f"{name} is made from {original}, which {extra}")
            catalogue.change_as_in_paper(name, struct := fields.as_version_2(contents))
            return Contents(struct, Origin(name))
        if path := catalogue.files(name).get(name):
            return self.file(path)
        classic = name in catalogue.CLASSIC
        return Contents(catalogue.classic(name), Origin(name)) if classic else None

    def file(self, path: Path) -> Contents:
        most = limits.JSON_BYTES if path.suffix.lower() == ".json" else limits.FILE_BYTES
        return self.data(path, read_bytes(path, most, printable(str(path), 300)))

    def data(self, path: Path, data: bytes) -> Contents:
        """Read the bytes of a file, with the first reader that knows their format."""
        file = File(path, data, decode(data[:8192])[0], printable(str(path), 300))
        if not data or data.isspace():
            raise InputError(f"{file.source} is empty")
        try:
            return next(filter(None, (read(file) for read in _READERS)), None) or self._script(file)
        except ReadError as error:
            line = f", line {error.line}" if error.line else ""
            raise InputError(f"{file.source}{line}: {error}") from None
        except RecursionError:
            raise InputError(f"{file.source} is nested too deeply") from None

    def _script(self, file: File) -> Contents:
        inner = replace(self, chain=(*self.chain, file.path))
        try:
            made = fields.require_tables(_run_script(file, self.budget, inner._case_named))
        except (InputError, ReadError):
            if not re.search(r"(?m)baseMVA\s*=|^function |^\s*mpc\b", file.start):
                for sign, advice in _FOREIGN.items():
                    if re.search(sign, f"{file.start} {file.path.suffix}", re.IGNORECASE):
                        raise InputError(f"{file.source} is {advice}") from None
            raise
        return made if self.chain else reduce(_inherit, self.sources, made)

    def _case_named(self, name: str) -> Value | None:
        """Serve `loadcase`. As in MATPOWER, a file beside the script wins, .mat before .m."""
        self.budget.step(100)
        path = self.chain[-1].parent / name.replace("\\", "/")
        whole = path.suffix.lower() in (*_SUFFIXES, ".raw")
        spellings = [path] if whole else [f"{path}{end}" for end in _SUFFIXES]
        beside = [Path(each) for each in spellings if isfile(each)]
        key = beside[0].resolve() if beside else name.removesuffix(".m")
        if key not in self.loaded:
            if any(key == script.resolve() for script in self.chain):
                raise ReadError(f"{printable(Path(key).name)} is made from itself")
            too_deep = "files start from one another more than {} deep"
            enforce(limits.FILE_NESTING, len(self.chain) + 1, too_deep)
            enforce(limits.FILES, len(self.loaded) + 1, "more than {} cases are loaded")
            try:
                if not (contents := self.file(beside[0]) if beside else self.named(str(key))):
                    return None
                self.loaded[key] = _as_value(fields.as_version_2(contents))
                self.sources.append(contents)
            except InputError as error:
                raise ReadError(str(error)) from None
        return self.loaded[key]


def _inherit(made: Contents, source: Contents) -> Contents:
    """Ranges of taps go by row, so they hold only while each row joins the buses that it did."""
    origin, notes = made.origin, source.warnings
    if source.origin.labels != Labels():
        old, new = (fields.as_version_2(each)["branch"][:, :2] for each in (source, made))
        if np.array_equal(old, new[: len(old)]):
            origin = replace(origin, labels=source.origin.labels)
        elif source.origin.labels.controls:
            notes += (f"branches have changed, so the ranges in {source.origin.source} are void",)
    omissions = (*source.origin.omissions, *origin.omissions)
    return Contents(made.fields, replace(origin, omissions=omissions), (*notes, *made.warnings))


def _run_script(file: File, budget: Budget, case_named: Callable[[str], Value | None]) -> Contents:
    text, certain = decode(file.data)
    outputs, statements = Parser(text).script()
    variables = Interpreter(budget, case_named).run(statements)
    if not outputs:
        struct = fields.find_struct(variables)
    elif (first := variables.get(outputs[0])) is None:
        raise ReadError(f"the function never sets `{printable(outputs[0])}`, its result")
    else:
        struct = first if isinstance(first, dict) else fields.from_outputs(outputs, variables)
    lines = {name: at.tolist() for name in struct if (at := lines_of(struct[name])) is not None}
    omissions = []
    if "mpoption" in text and (found := _OF_THE_MODEL.search(text)):
        words = f"MATPOWER's option {found[1]} is passed over, as all of `mpoption` is"
        omissions.append(Omission("mpoption", words))
    if (headed := _OF_STORAGE_EXTRA.search(text)) and tuple(headed[1].split()) != FLEXPLANS:
        struct["storage_extra"] = headed[1]  # Other columns make no table that we can read.
    sound = certain or all(str(name).isascii() for name in np.ravel(struct.get("bus_name", "")))
    origin = Origin(file.source, lines, omissions=tuple(omissions))
    return Contents(struct, origin, () if sound else (_GARBLED,))


def _as_value(plain: object, depth: int = 0) -> Value:
    """Turn a field, as any reader gives it, into what a script's variable holds."""
    if isinstance(plain, str):
        return plain
    if isinstance(plain, dict) and depth < limits.NESTING:
        return {name: _as_value(each, depth + 1) for name, each in plain.items()}
    if isinstance(plain, list) and plain and all(isinstance(each, str) for each in plain):
        return np.array(plain, dtype=object)[:, None]
    with suppress(TypeError, ValueError, OverflowError):
        cells = np.asarray(plain)
        if cells.ndim <= 2 and cells.dtype.kind in "biuf":
            return np.atleast_2d(cells.astype(float))
        if cells.ndim == 2 and cells.dtype == object:
            return cells
    return Opaque()


def _not_found(wanted: str) -> str:
    path, shown, beside = Path(wanted), printable(wanted, 300), []
    if not wanted:
        return "no case was given"
    if isdir(path):
        return f"{shown} is a folder, not a case file"
    is_name = wanted == path.name and not path.suffix
    message = f"there is no file or case named {shown}" if is_name else f"there is no file {shown}"
    with suppress(OSError, ValueError):
        cases = (str(file) for file in path.parent.iterdir() if file.suffix in _SUFFIXES)
        beside = list(islice(cases, 1000))
    if near := catalogue.near(wanted, beside):
        message += f"; did you mean {' or '.join(printable(name, 300) for name in near)}?"
    if is_name and not catalogue.extra_is_installed():
        message += f" (MATPOWER's and PGLib's other cases come with {how_to_install('cases')})"
    return message
