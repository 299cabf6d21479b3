"""`--trace`."""

import csv
import json
from collections import Counter

import pytest

import peeropf


def table(folder, name):
    with (folder / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def untimed(rows):
    return sorted(tuple(row.values())[1:] for row in rows)


@pytest.mark.parametrize("runtime", ["simulate", "processes"])
def test_every_runtime_traces_the_same_rounds_and_every_message(runtime, tmp_path):
    faults = [{"kind": "loss", "rate": 0.2, "at_round": 5, "until_round": 15}]
    result = peeropf.solve("paper3", runtime=runtime, faults=faults, trace=tmp_path / "it")
    clean = peeropf.solve("paper3", runtime="simulate", trace=tmp_path / "clean")
    assert result.solved
    assert clean.buses == peeropf.solve("paper3", runtime="simulate").buses
    rounds = table(tmp_path / "it", "rounds")
    assert len(rounds) == 3 * result.rounds
    assert untimed(rounds) == untimed(table(tmp_path / "clean", "rounds"))
    for bus in result.buses:
        own = [row for row in rounds if int(row["bus"]) == bus.bus]
        assert (bus.vm_pu, bus.price_p) in [(float(r["vm_pu"]), float(r["price_p"])) for r in own]

    copies = [row for row in table(tmp_path / "it", "messages") if row["kind"] == "copies"]
    # A real bus may repeat its last offer after it has written its result.
    assert len(copies) >= result.messages
    assert sum(int(row["bytes"]) for row in copies) >= result.bytes > 80 * result.messages
    assert sum(row["repeat"] == "0" for row in copies) == clean.messages
    lost = [int(row["round"]) for row in copies if row["fate"] == "dropped"]
    assert lost and 5 <= min(lost) <= max(lost) <= 15
    assert json.loads((tmp_path / "it" / "trace.json").read_text())["runtime"] == runtime


def test_a_trace_shows_what_was_sent_and_what_arrived(tmp_path):
    lie = {"kind": "lie", "bus": 2, "bias": 0.25, "at_round": 3, "until_round": 4}
    result = peeropf.solve("case9", runtime="simulate", faults=[lie], trace=tmp_path)
    rows = [row for row in table(tmp_path, "messages") if row["kind"] == "copies"]
    assert Counter(r["fate"] for r in rows) == {"delivered": result.messages - 1, "falsified": 1}
    assert sum(int(row["bytes"]) for row in rows) == result.bytes
    (row,) = (row for row in rows if row["received"])
    pairs = zip(row["copies"].split(), row["received"].split(), strict=True)
    assert [float(b) - float(a) for a, b in pairs] == pytest.approx([0, 0.25, 0, 0.25])


def test_a_trace_is_on_disk_while_the_run_goes_on(tmp_path):
    sizes = []

    def look(sent):
        sizes.append((tmp_path / "messages.csv").stat().st_size)
        return sent

    peeropf.solve("case14", runtime="simulate", faults=[look], rounds=400, trace=tmp_path)
    assert len(set(sizes)) > 3


def test_a_crashed_bus_keeps_its_rows(tmp_path):
    crash = {"kind": "crash", "bus": 2, "at_round": 20, "seconds": 0.1}
    assert peeropf.solve("paper3", faults=[crash], trace=tmp_path).solved
    own = [row for row in table(tmp_path, "rounds") if row["bus"] == "2"]
    assert [int(row["round"]) for row in own[:20]] == list(range(1, 21))
    assert int(own[-1]["epoch"]) > 0


def test_a_trace_is_replaced_only_on_request(tmp_path):
    peeropf.solve("paper3", runtime="simulate", trace=tmp_path)
    with pytest.raises(peeropf.InputError, match=r"messages\.csv"):
        peeropf.solve("paper3", runtime="simulate", trace=tmp_path)
    peeropf.solve("paper3", runtime="simulate", trace=tmp_path, rounds=2, overwrite=True)
    assert len(table(tmp_path, "rounds")) == 6
