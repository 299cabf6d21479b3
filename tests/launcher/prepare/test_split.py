"""A bus's config holds nothing of another bus's load, generators or costs."""

import math
from dataclasses import replace

import msgspec
import pytest

import peeropf
from launcher.cases import columns as c
from tests.small_cases import configs_of, random_case


def numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return {number for item in value for number in numbers_in(item)}
    return {value}


@pytest.mark.parametrize("method", ["lines", "paper"])
def test_no_config_holds_another_buss_secrets(method):
    case = random_case(3, size=8)
    gen = case.gen.copy()
    gen[:, c.PMAX] += [0.123, 0.456, 0.789]
    case = replace(case, gen=gen)
    secrets = {int(row[c.BUS_I]): set(row[[c.PD, c.QD, c.BS]]) for row in case.bus}
    for generator, cost in zip(case.gen, case.gencost, strict=True):
        secrets[int(generator[c.GEN_BUS])] |= {generator[c.PMAX], *cost[c.COST : c.COST + 2]}

    for number, config in configs_of(case, method=method).items():
        held = numbers_in(msgspec.to_builtins(config))
        assert secrets[number] <= held
        assert not any(held & theirs for other, theirs in secrets.items() if other != number)
        assert all(number in (line.from_bus, line.to_bus) for line in config.lines)
        assert {n.v_min_pu is None for n in config.neighbours} == {method == "lines"}


def test_a_change_at_one_bus_shows_in_no_other_config():
    case = peeropf.load_case("case14")
    before, after = configs_of(case), configs_of(case.with_load(9, mw=31))
    for number in before:
        run = msgspec.structs.replace(after[number].run, id=before[number].run.id)
        same = msgspec.structs.replace(after[number], run=run) == before[number]
        assert same == (number != 9)


def test_the_public_scales_are_powers_of_two():
    run = configs_of(peeropf.load_case("case30"))[1].run
    load, price = run.load_scale_mw / run.base_mva, run.price_scale_per_mwh * run.base_mva
    for scale in (run.admittance_scale_pu, load, price):
        assert math.log2(scale) == pytest.approx(round(math.log2(scale)), abs=1e-12)
