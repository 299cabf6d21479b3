"""A meter's rounding may put a battery's energy just beyond its limits."""

import pytest

import peeropf
from bus_node.config.file import load_config
from tests.bus_node.service.test_rolling import configs_of


@pytest.mark.parametrize(
    ("read", "taken"), [(50.0001, 50), (50.04, 50), (-0.0001, 0), (49.99, 49.99)]
)
def test_a_reading_just_beyond_a_limit_is_that_limit(read, taken, lay_out):
    folder = lay_out(configs_of())[3]
    peeropf.connect(folder).update(energy_mwh=read)
    assert load_config(folder).buses[0].storage[0].energy_mwh == taken


def test_so_is_that_of_a_case():
    case = peeropf.load_case("case9").with_storage(5, mw=9, mwh=400, energy_mwh=400.0001)
    assert peeropf.solve(case, runtime="simulate", horizon=True, final_energy="keep").solved


def test_a_refusal_shows_the_digits_that_differ():
    with pytest.raises(peeropf.InputError, match=r"400\.5001 is above the rating, 400\.0001 MWh"):
        peeropf.load_case("case9").with_storage(5, mw=9, mwh=400.0001, energy_mwh=400.5001)
