"""Controls and DC lines in the folders of served buses."""

import json

import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config.file import complaints, load_config
from bus_node.config.tables import DcLine, Line, Outage
from bus_node.devices.control.table import Control
from bus_node.network import wire
from launcher.deploy.collect import collect
from launcher.observe import Observer, folders_in
from launcher.prepare.folders import addressed, loopback_addresses, write_folders
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.watch.page import LivePage
from tests.bus_node.service.harness import solved_together, total_cost
from tests.commands import bus_command, command
from tests.launcher.output.test_controls import steered_case
from tests.small_cases import configs_of, with_bus
from tests.waiting import wait_for

SHIFTER = Control(1, shift_min_deg=-5, shift_max_deg=5)


@pytest.fixture
def first():
    """Bus 1 has a control on line 1, and the converter of the DC line with row 6."""
    config = configs_of(steered_case(), control="all")[1]
    return addressed(config, dict.fromkeys((2, 3, 4), "far:1"), "here:1", tls=False)


def with_converter(config, *changes):
    unit, converter = config.buses[0].generators
    return with_bus(config, generators=(unit, *(replace(converter, **x) for x in changes)))


def with_line(config, place, **changes):
    lines = (replace(x, **changes) if i == place else x for i, x in enumerate(config.lines))
    return replace(config, lines=tuple(lines))


FAULTS = {
    "1st [[control]], row: no [[line]] at bus 1 has row = 2": lambda x: with_bus(
        x, controls=(replace(SHIFTER, row=2),)
    ),
    "no [[line]] at bus 1 has row = 6": lambda x: with_bus(x, controls=(replace(SHIFTER, row=6),)),
    "control, row: 1 is given 2 times": lambda x: with_bus(x, controls=(SHIFTER, SHIFTER)),
    "a shifter's angle limits belong here": lambda x: with_line(
        with_bus(x, controls=(SHIFTER,)), 0, angle_max_deg=30
    ),
    "1st [[dc_line]]: bus 1 needs one [[generator]] with dc_line = 6": with_converter,
    "as its converter, and has 2": lambda x: with_converter(x, {}, {"row": 99}),
    "2nd [[generator]], dc_line: no [[dc_line]] at bus 1": lambda x: with_converter(
        x, {"dc_line": 1}
    ),
    "1st [[dc_line]], rating_mva: a DC line has no": lambda x: with_line(x, 2, rating_mva=5),
    "1st [[dc_line]]: no [[neighbour]] has bus = 9": lambda x: with_line(x, 2, to_bus=9),
    'a control needs method = "lines"': lambda x: replace(x, run=replace(x.run, method="paper")),
    'a DC line needs method = "lines"': lambda x: replace(x, run=replace(x.run, method="paper")),
    "cannot fail alone": lambda x: replace(x, outages=(Outage(1, generators=(7,)),)),
}


@pytest.mark.parametrize("said", FAULTS)
def test_a_fault_is_named_with_its_table(first, said):
    assert not list(complaints(first))
    assert said in "\n".join(complaints(FAULTS[said](first)))


def test_a_dc_line_may_fail_and_an_area_may_steer_both_ends_of_a_line(first):
    run = replace(first.run, outages=1)
    assert not list(complaints(replace(first, run=run, outages=(Outage(1, lines=(6,)),))))
    (area,) = configs_of(steered_case(), control="all", areas=1).values()
    buses = tuple(replace(x, controls=(SHIFTER,) * (x.number < 3)) for x in area.buses)
    assert not list(complaints(addressed(replace(area, buses=buses), {}, "here:1", tls=False)))


def test_the_far_end_and_the_hello_know_nothing_of_a_control():
    steered, plain = configs_of(steered_case(), control="all"), configs_of(steered_case())
    steered = {n: replace(x, run=replace(x.run, id=plain[n].run.id)) for n, x in steered.items()}
    assert (steered[2], steered[4]) == (plain[2], plain[4])
    assert steered[1] != plain[1]
    for bus, far in ((1, 2), (3, 1)):
        assert wire.hello(steered[bus], bus, far) == wire.hello(plain[bus], bus, far)


def test_ends_that_differ_on_a_dc_line_say_how():
    configs = configs_of(steered_case())

    def said(line):
        theirs = wire.hello(replace(configs[4], lines=(line,)), 4, 1)
        return wire.difference(wire.hello(configs[1], 1, 4), theirs)

    assert said(DcLine(6, 1, 4, loss_mw=0.5, loss_share=0.02)) is None
    assert "loss_share is 0.02 here and 0.0 there" in said(DcLine(6, 1, 4, loss_mw=0.5))
    assert said(Line(6, 1, 4, 0, 0.1)).endswith("is a [[dc_line]] here and a [[line]] there")


@pytest.mark.slow
def test_served_buses_go_on_after_a_crash_an_update_and_a_switch(serve, tmp_path):
    case, keywords = steered_case(), {"control": "all"}
    configs, out = configs_of(case, **keywords), tmp_path / "buses"
    folders = write_folders(configs, out, loopback_addresses(configs), tls=True)
    processes, epoch = {n: serve(folder) for n, folder in folders.items()}, -1

    def reaches_the_optimum_of(case):
        nonlocal epoch
        results = wait_for(lambda: solved_together(folders, epoch), 60)
        epoch, due = results[1]["epoch"][0], peeropf.solve(case, runtime="simulate", **keywords)
        assert total_cost(results) == pytest.approx(due.cost, rel=1e-4)

    reaches_the_optimum_of(case)
    assert "control    line 4: tap 1.0" in bus_command("status", folders[3]).stdout
    page = LivePage("buses", observer := Observer(lambda: folders_in(out)))
    observer.settled_look()
    page.refresh()
    view = page.view(1)
    assert view["network"].count('class="mark steered"') == 2
    texts = [each["text"] for each in view["bus"]["lines"]]
    assert ("tap" in texts[0], texts[2]) == (True, "DC line 1, bus 4: 25.00 MW out")

    processes[1].kill()
    processes[1].wait()
    bus_command("update", folders[3], "--load-mw", 50)
    serve(folders[1])
    reaches_the_optimum_of(case := case.with_load(3, mw=50, mvar=30))
    assert bus_command("update", folders[4], "--open-line", 6).returncode == 0
    assert load_config(folders[4]).lines[-1].open
    keywords["ignore"] = ["dcline"]
    reaches_the_optimum_of(case)
    assert json.loads(command("status", out, "--json").stdout)["verified"]
    result, _ = collect(grid_for(steered_case(), Options(control="all")), out, Options())
    assert (result.verified, result.open_lines) == (True, (6,))

    bus_command("update", folders[4], "--close-line", 6)
    text = (folders[2] / "bus.toml").read_text()
    added = "\n[[control]]\nrow = 5\nshift_min_deg = -9\nshift_max_deg = 9\n"
    (folders[2] / "bus.toml").write_text(text + added)
    assert "control    line 5" in bus_command("reload", folders[2], "--wait", "--timeout=60").stdout
    assert json.loads(command("status", out, "--json").stdout)["verified"]
    for number in (2, 4):  # A part of the network has only one end of the DC line.
        (tmp_path / "part" / f"bus-{number}").parent.mkdir(exist_ok=True)
        (tmp_path / "part" / f"bus-{number}").symlink_to(folders[number])
    assert "by the buses' own account" in command("status", tmp_path / "part").stdout
