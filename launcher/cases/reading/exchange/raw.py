"""Read a PSS/E RAW file of revision 32 to 35."""

import re
from bisect import bisect_left

from bus_node.formats.text import decode
from launcher.cases.limits import ReadError
from launcher.cases.reading.exchange.network import UNREAD, Record, Tables, parse, running
from launcher.cases.reading.exchange.sections import Entry, cells, is_zero, joined, split
from launcher.cases.reading.fields import Contents, File

_READ = {
    "BUS": "buses",
    "LOAD": "loads",
    "FIXED SHUNT": "shunts",
    "GENERATOR": "generators",
    "BRANCH": "branches",
    "TRANSFORMER": "branches",
    "TWO-TERMINAL DC": "hvdc",
    "IMPEDANCE CORRECTION": "",
    "SWITCHED SHUNT": "shunts",
}
"""These sections go to powerio, and their records come back in these lists."""
_NOT_MODELLED = {
    "VSC DC": ("vsc", "VSC DC lines", 1),
    "MULTI-TERMINAL DC": ("bus_dc", "multi-terminal DC lines", None),
    "FACTS": ("facts", "FACTS devices", 3),
    "GNE": ("gne", "GNE devices", None),
    "INDUCTION MACHINE": ("induction_machine", "induction machines", 2),
    "SUBSTATION": ("substation", "the nodes and breakers within substations", None),
}
"""Each has its name for `--ignore`, its meaning, and the place of a record's status if known."""


def read(file: File) -> Contents | None:
    sign = r"[\d,]" if file.path.suffix.lower() == ".raw" else r"[01][ ,]+[\d.]+[ ,]+3\d\b"
    if not re.match(rf"(\s*+@![^\r\n]*+)*+\s*+{sign}", file.start):
        return None
    header, sections = split(decode(file.data)[0])
    _, _, revision, *units = cells(header.text, 5)
    _spell_out(sections, later := revision >= "35")
    tables = Tables(*_network(header, sections))
    for section, (name, meaning, status) in _NOT_MODELLED.items():
        for entry in sections[section] if status else sections[section][:1]:
            if not (status and is_zero(cells(entry.text)[status])):
                tables.omit(name, f"the model leaves out {meaning}", str(entry))
    _loads(tables)
    _devices(tables, later)
    _transformers(tables)
    if any(re.match(r"[1-9]", each) for each in units):
        tables.warnings.append("ratings that the file gives as currents need --flow-limit I")
    return tables.contents(file.source, {})


def _spell_out(sections: dict[str, list[Entry]], later: bool) -> None:
    """Reword what PSS/E allows, and powerio would misread or refuse."""
    limits = {4: "9999", 5: "-9999", 16 + later: "9999", 17 + later: "-9999"}  # It would take 0.
    for index, (line, text) in enumerate(sections["GENERATOR"]):
        values = (each or limits.get(place, "") for place, each in enumerate(cells(text)))
        sections["GENERATOR"][index] = Entry(line, ",".join(values))
    # A minus before the second bus only marks the metered end.
    lines = [Entry(n, re.sub(r"^(\s*\d+[\s,]+)-", r"\1", text)) for n, text in sections["BRANCH"]]
    for line, text in sections["SYSTEM SWITCHING DEVICE"]:
        i, j, circuit, x, *ratings, status = cells(text, 17)
        as_branch = [i, j, circuit, "0", x or "1e-4", "0", "''", *ratings, *"0000", status]
        lines.append(Entry(line, ",".join(as_branch)))
    sections["BRANCH"] = lines


def _network(header: Entry, sections: dict[str, list[Entry]]) -> tuple[Record, list[str]]:
    """Give each element its `entry` and `line`, and see that none is missing."""
    records = [(section, entry) for section in _READ for entry in sections[section]]

    def fault(length: int) -> str:
        try:
            parse(joined(header, records[:length]), "psse", only_try=True)
        except ReadError as error:
            return str(error)
        return ""

    text = joined(header, records)
    try:
        network, said = parse(text, "psse")
    except ReadError as error:  # powerio names no line, so find the first that gives its words.
        words = str(error)
        if not (length := bisect_left(range(len(records)), True, key=lambda n: fault(n) == words)):
            raise
        section, entry = records[length - 1]
        raise ReadError(f"in this {section} record, {words}", entry.line) from None
    expected: dict[str, list[Entry]] = {key: [] for key in (*_READ.values(), "transformers_3w")}
    for section, entry in records:
        expected["transformers_3w" if entry.text.count("\n") == 4 else _READ[section]].append(entry)
    for key in filter(None, expected):
        network[key] = [each.get("value", each) for each in network[key]]
        if (got := len(network[key])) != len(expected[key]):
            raise ReadError(f"it has {len(expected[key])} {key}, but powerio reads {got}")
        for element, entry in zip(network[key], expected[key], strict=True):
            element.update(entry=entry, line=entry.line)
    return network, said


def _loads(tables: Tables) -> None:
    """A load's constant admittance is a shunt. powerio has added it to the rest, at 1 p.u."""
    for load in running(tables.network["loads"]):
        parts = load["voltage_model"] or {}
        p, q = (parts.get(f"{each}_constant_impedance", 0.0) for each in "pq")
        load.update(p=float(load["p"]) - p, q=float(load["q"]) - q)
        tables.network["shunts"].append({"bus": load["bus"], "g": p, "b": -q, "in_service": True})
        if parts.get("p_constant_current") or parts.get("q_constant_current"):
            words = "loads of constant current would draw what they do at 1 p.u."
            tables.omit("voltage_depend_loads", words, str(load["entry"]))


def _devices(tables: Tables, later: bool) -> None:
    for shunt in running(tables.network["shunts"]):
        if (shunt.get("control") or {}).get("mode", "locked") != "locked":
            words = "switched shunts would stay at BINIT"
            tables.omit("switched_shunt", words, str(shunt["entry"]))
    for unit in running(tables.network["generators"]):
        if cells(unit["entry"].text)[26 + 2 * later] in ("2", "3"):
            words = "machines with a power factor WPF would have the limits QT and QB"
            tables.omit("wmod", words, str(unit["entry"]))
    for link in tables.network["hvdc"]:  # It has a schedule and no limits.
        sent, received = float(link["pf"]), float(link["pt"])
        link.update(pmin=0, pmax=abs(sent), loss1=1 - received / sent if sent else 0)
        if link["in_service"]:
            words = "the converters of two-terminal DC lines would draw no reactive power"
            tables.omit("converters", words, str(link["entry"]))


def _transformers(tables: Tables) -> None:
    """Three windings become three branches, to a star point with the next free bus number."""
    network = tables.network
    for each in network["branches"]:
        if "\n" in (text := each["entry"].text) and cells(text)[11] in ("2", "3", "4"):
            each["in_service"] = False  # So PowerModels takes a 2, and powerio does not.
            tables.omit("unread", UNREAD, f"{each['entry']} has two windings and a STAT above 1")
    for each in running(network["branches"] + network["transformers_3w"]):
        if any(key.startswith("psse_tab") for key in each["extras"]):
            words = "the model leaves out the impedance correction of transformers"
            tables.omit("impedance_correction", words, str(each["entry"]))
    buses = {bus["id"]: bus for bus in network["buses"]}
    for star, whole in enumerate(network["transformers_3w"], start=max(buses) + 1):
        first, windings = whole["windings"][0]["bus"], whole["windings"]
        closed = whole["extras"].get("winding_in_service", [whole["in_service"]] * 3)
        live = any(
            on and buses[x["bus"]]["kind"] != "ISOLATED"
            for x, on in zip(windings, closed, strict=True)
        )
        own = {"id": star, "name": "", "kind": "PQ" if live else "ISOLATED", "vmin": 0, "vmax": 2}
        network["buses"].append(buses[first] | own | {"line": whole["line"]})
        tables.added[star] = first
        pairs = [complex(float(each["r"]), float(each["x"])) for each in whole["z"]]
        for index, winding in enumerate(windings):
            z = sum(pairs) / 2 - pairs[(index + 1) % 3]
            behind = 0 if index else float(winding["tap"]) * float(winding["tap"])
            iron = {f"{x}_fr": float(whole[f"mag_{x}"]) * behind for x in "gb"}
            leg = {"from": winding["bus"], "to": star, "r": z.real, "x": z.imag, "angmin": 0}
            leg.update(angmax=0, in_service=closed[index], charging=iron | {"g_to": 0, "b_to": 0})
            network["branches"].append(winding | leg | {"line": whole["line"]})
