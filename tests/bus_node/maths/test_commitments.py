"""How a lever's steps and a battery's directions move on when they leave the network no answer."""

from bus_node.devices.control.model import Setting
from bus_node.devices.storage.model import battery_of
from bus_node.devices.storage.table import Storage

HOURS = (1.0, 1.0)


def lever(powers, is_held=False):
    steps = tuple(map(float, range(10)))
    setting = Setting(row=1, places=(1, 1), hours=HOURS, is_held=is_held, steps=steps)
    schedule = setting.schedule(1e-4)
    assert schedule.commit(powers, [0.0, 0.0])
    return schedule


def moves(schedule, prices):
    return sum(schedule.reconsider(prices, failed=True) for _ in range(20))


def test_each_period_of_a_lever_moves_four_steps_at_most_and_not_past_its_end():
    schedule = lever([2.2, 2.8])
    assert moves(schedule, [1.0, 0.1]) == 4
    assert moves(schedule, [0.1, -1.0]) == 3
    assert schedule.bounds() == [(6, 6), (0, 0)]


def test_a_held_lever_moves_only_when_the_sum_of_its_prices_has_run_away():
    schedule = lever([2.2, 2.2], is_held=True)
    assert not schedule.reconsider([100.0, -90.0], failed=False)
    assert schedule.reconsider([10.0, -90.0], failed=False)
    assert schedule.nearest([5.0, 6.0], [1.0, 1.0]) == [1, 1]


def test_a_period_of_a_battery_turns_twice_at_most():
    full = Storage(1, 1.0, 1.0, 1.0, 1.0, charge_efficiency=0.5)
    schedule = battery_of([full, full], [1.0, 1.0], HOURS, 1.0).schedule(1e-6)
    assert schedule.commit(schedule.nearest([-1.0, -1.0], [1.0, 1.0]), [-1.0, -1.0])
    charging = schedule.bounds()
    assert moves(schedule, [1.0, 1.0]) == 1 and schedule.bounds() != charging
    assert moves(schedule, [-1.0, -1.0]) == 1 and schedule.bounds() == charging
    assert moves(schedule, [1.0, 1.0]) == 0
