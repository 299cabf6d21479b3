"""The independent check of pumps."""

from bus_node.rows import GeneratorRow


def check(audits):
    for number, bus in audits[0].buses.items():
        for index, pump in enumerate(bus.pumps):
            taken = 0.0
            for audit in audits:
                power = audit.outputs.get((number, pump.row), 0j)
                rating = audit.buses[number].pumps[index].pump_rating_mw
                audit.drawn[number] -= power
                audit.tables["generators"].append(GeneratorRow(pump.row, number, power.real, 0, 0))
                overruns = {"p_min": -rating - power.real, "p_max": power.real}
                audit.note("generator", pump.row, (number,), overruns)
                taken -= audit.hours * power.real
            error = {"pumped": abs(taken - pump.pumped_mwh)}
            audits[-1].note("generator", pump.row, (number,), error, is_listed=False)
