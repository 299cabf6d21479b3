"""Real processes roll through a few periods, with one clock late and a forecast that changes."""

import pytest

from benchmarks import rolling


@pytest.mark.slow
def test_no_energy_goes_astray_and_no_answer_is_for_a_period_that_is_over():
    found = rolling.rolled(6)
    assert found.moved_mwh > 10
    assert found.astray_mwh < 1e-3
    assert found.beyond_ramp_mw < 0.01
    assert (found.over, found.misread) == (0, 0)
