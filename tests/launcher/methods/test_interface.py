"""Options, extra numbers and errors of a method of one's own."""

import dataclasses
import math

import msgspec
import numpy as np
import pytest

import peeropf
from bus_node.agent.messages import Copies, PeerError
from bus_node.config.file import load_config
from bus_node.maths.own.baselines import ADMM
from bus_node.network import wire
from launcher.prepare.own_method import method_named
from tests.commands import command
from tests.harness.network import Network
from tests.launcher.methods.samples import (
    HALVES,
    RING,
    AuxiliaryProblem,
    Counting,
    CountingBus,
    run,
    variant,
)
from tests.launcher.runtimes.test_trace import table
from tests.small_cases import configs_of

DEFAULTS = {"alpha": 1000.0, "count": 3, "eager": False, "word": "a", "maybe": None}


def options_seen(base=ADMM, **keywords):
    seen = []

    def step(self, states):
        seen.append(dict(self.settings.options))
        return base.step(self, states)

    run(variant(base, option_defaults=DEFAULTS, step=step), rounds=1, **keywords)
    return seen[0]


@pytest.mark.parametrize("keyword", ["method_option", "method_options"])
@pytest.mark.parametrize(
    "given",
    [
        {"alpha": 5, "count": 4.0, "eager": True, "word": "b = c", "maybe": np.float32(0.5)},
        ["alpha=5", "count = 4", "eager=true", "word=b = c", "maybe=.5"],
    ],
)
def test_an_option_has_the_type_of_its_default(keyword, given):
    wanted = {"alpha": 5.0, "count": 4, "eager": True, "word": "b = c", "maybe": 0.5}
    assert repr(options_seen(**{keyword: given})) == repr(wanted)


def test_a_method_for_a_bus_has_options_too():
    seen = options_seen(AuxiliaryProblem, areas=None, method_option="count=0.5")
    assert seen == DEFAULTS | {"count": 0.5}


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"method_option": "alhpa=1"}, "no option 'alhpa': its options are alpha, count"),
        ({"method_option": "alpha"}, "takes KEY=VALUE"),
        ({"method_option": ["alpha=1", "alpha=2"]}, "once for each key"),
        ({"method_option": "alpha=1", "method_options": "count=1"}, "give only one"),
        ({"method_option": "eager=perhaps"}, "must be true or false"),
        ({"method_options": {"word": 1}}, "must be text"),
        *(
            ({"method_options": {"alpha": value}}, "must be a finite number")
            for value in ("much", "nan", math.inf, 10**400, True, None, [1])
        ),
    ],
)
def test_a_bad_option_is_refused(keywords, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        options_seen(**keywords)


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"method": "lines", "method_options": {"alpha": 1}}, "it has none"),
        ({"areas": None}, "give --areas too"),
        ({"area_solver": "sweeps"}, "sweeps is not for --method admm"),
        ({"method": AuxiliaryProblem}, "a subclass of peeropf.AreaMethod"),
        ({"method": peeropf.AreaMethod}, "lacks start, step, update"),
        *(({"method": variant(extra_numbers=x)}, "extra_numbers is") for x in (-1, 65, 2.0, "2")),
        *(
            ({"method": variant(option_defaults=x)}, "option_defaults is")
            for x in (["alpha"], {1: 2.0}, {"alpha": [1]})
        ),
    ],
)
def test_a_method_is_never_run_in_another_way_than_was_asked(keywords, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        run(**keywords)


def test_split_writes_the_options_and_neighbours_compare_those_in_force(tmp_path):
    flags = ("--areas", 2, "--method", "atc", "--method-option", "beta=2", "--out", tmp_path)
    assert command("split", "case9", *flags).returncode == 0
    ours, theirs = map(load_config, sorted(tmp_path.glob("area-*")))
    assert ours.run.method_options == {"beta": 2.0}

    def difference(**options):
        (bus, far), *_ = ours.ties
        run = msgspec.structs.replace(theirs.run, method_options=options)
        hello = wire.hello(msgspec.structs.replace(theirs, run=run), far, bus)
        return wire.difference(wire.hello(ours, bus, far), hello)

    assert difference(beta=2, alpha=1.05) is None
    assert "beta=2.0" in difference() and "beta=1.0" in difference()


KINDS = [(Counting, HALVES), (CountingBus, None)]


@pytest.mark.parametrize(("method", "areas"), KINDS)
def test_extra_numbers_travel_and_are_owned_up_to(method, areas, tmp_path):
    plain, traced = run(method.__base__, areas=areas, rounds=4), {"trace": tmp_path}
    assert (plain.extra_numbers, plain.warnings) == (0, ())
    for how in ({}, traced, {"runtime": "processes"}):
        result = run(method, areas=areas, rounds=4, **how)
        assert (result.extra_numbers, result.buses) == (2, plain.buses)
        assert "more than voltages travelled" in result.warnings[0]
        assert (
            result.bytes * plain.messages == (plain.bytes + 16 * plain.messages) * result.messages
        )
    rows = [x for x in table(tmp_path, "messages") if x["kind"] == "copies"]
    sent = [(x["round"], x["copies"].split()[4:]) for x in rows if x["sender"] == "1"]
    assert {(n, *extra) for n, extra in sent} == {(f"{n}", "1.0", f"{n}.0") for n in (1, 2, 3, 4)}


def with_altered_extra(method, areas, extra):
    configs = configs_of(RING, method=method_named(method), areas=areas and 2, max_rounds=12)
    network = Network(configs).run_to_round(2)
    network.run(lambda: network.in_flight and isinstance(network.in_flight[0].body, Copies))
    message = network.in_flight[0]
    body = dataclasses.replace(message.body, extra=extra)
    network.in_flight[0] = dataclasses.replace(message, body=body)
    return network


@pytest.mark.parametrize("extra", [(), (1.0,), (1.0, math.nan), (1.0, 1e200)], ids=str)
@pytest.mark.parametrize(("method", "areas"), KINDS)
def test_a_neighbours_absurd_extra_numbers_are_refused(method, areas, extra):
    with pytest.raises(PeerError, match="extra number"):
        with_altered_extra(method, areas, extra).run()


@pytest.mark.parametrize(("method", "areas"), KINDS)
def test_those_on_which_the_method_fails_do_not_stop_the_service(method, areas):
    def update(circuit, settings, state, ours, theirs):
        math.exp(theirs[9] if areas else theirs[2][1])
        return method.update(circuit, settings, state, ours, theirs)

    network = with_altered_extra(variant(method, update=staticmethod(update)), areas, (1.0, 1e50))
    assert {each.ending for each in network.run().results().values()} == {"max_rounds"}


def solving(*penalty):
    return {"step": lambda self, states: self.solve(*penalty)}


@pytest.mark.parametrize(
    ("members", "complaint"),
    [
        ({"__init__": lambda self: None}, "TypeError"),
        ({"step": lambda self, states: 1 / 0}, r"test_interface.py, line \d+\): ZeroDivisionError"),
        ({"step": lambda self, states: states}, "returned ndarray, and not the answer"),
        (solving(np.zeros(3), 0, 1), "could not broadcast"),
        (solving(0, math.nan, 1), "a penalty must be finite"),
        (solving(0, 0, -1), "not below 0"),
        ({"extra_numbers": 1}, "`extra`, .* has 0 numbers, where 2 are due"),
        ({"start": staticmethod(lambda *_: "flat")}, "ValueError"),
        ({"update": staticmethod(lambda *_: [1.0])}, "a state has 1 numbers, where 16 are due"),
        ({"update": staticmethod(lambda *_: np.full(16, np.nan))}, "a state is not finite"),
    ],
)
def test_an_error_in_the_users_code_is_named(members, complaint):
    with pytest.raises(peeropf.InputError, match=f"Mine failed at bus .*{complaint}"):
        run(variant(**members, __module__=__name__), rounds=3)


@pytest.mark.parametrize("how", [{"runtime": "processes"}, {"workers": 2}], ids=str)
def test_so_it_is_in_another_process(how):
    def step(self, states):
        return ADMM.step(self, states) if self.area.buses[0].number == 1 else {}["gone"]

    with pytest.raises(peeropf.InputError, match=r"Mine failed at bus 3.*KeyError: 'gone'"):
        run(variant(step=step), rounds=3, **how)
