"""Plan a day of SimBench's village, and print its bills. It needs `pip install simbench`."""

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

import peeropf

net = simbench.get_simbench_net("1-LV-rural1--2-sw")
year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
year["sgen", "max_p_mw"] = year.pop(("sgen", "p_mw"))  # What the sun offers is a limit.
day = pd.concat(year, axis=1).drop(columns="storage", level=0)
day = day.set_axis(pd.date_range("2016-01-01", periods=len(day), freq="15min"))
day = day["2016-02-22 12:00":"2016-02-23 11:45"].set_axis(day.columns.to_flat_index(), axis=1)
hour = day.index.hour

pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=300)  # The ext_grid is generator 1.
day["price_per_mwh:1"] = np.select([hour < 6, hour < 17, hour < 21], [220, 300, 420], 280)
day["sell_price_per_mwh:1"] = np.select([hour < 10, hour < 16, hour < 21], [80, 40, 120], 80)
net.sgen[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0, 0.0
net.sgen["max_p_mw"] = net.sgen.p_mw
net.storage[["controllable", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0
net.storage["max_p_mw"] = net.storage.sn_mva  # SimBench ships 0, so that they never charge.

stores = net.load[net.load.profile.str.match("HLS|Air|Soil")]  # Wallboxes and heat pumps.
net.load = net.load.drop(stores.index)
case, away = peeropf.load_case(net), (hour >= 6) & (hour < 18)
for row, load in enumerate(stores.itertuples(), start=len(net.storage) + 1):
    used, _ = (day.pop(("load", column, load.Index)) for column in ("p_mw", "q_mvar"))
    store = {"charge_rating_mw": load.p_mw, "discharge_rating_mw": 0}
    if load.profile.startswith("HLS"):  # A car comes home at 18:00, and needs 12 kWh by 06:00.
        case = case.with_storage(load.bus, mwh=0.012, charge_efficiency=0.9, **store)
        day[f"charge_rating_mw:{row}"] = np.where(away, 0, load.p_mw)
        day[f"energy_min_mwh:{row}"] = 0.012 * (day.index == "2016-02-23 05:45")
    else:  # A tank holds three hours of its pump's work, and loses 1% an hour.
        case = case.with_storage(load.bus, mwh=3 * load.p_mw, self_discharge_per_hour=0.01, **store)
        day[f"drain_mw:{row}"] = used

if __name__ == "__main__":
    result = peeropf.solve(case, profile=day, horizon=True, runtime="simulate")
    assert result.solved, result.reason
    print(pd.DataFrame(result.table("settlement")).round(3).to_string(index=False))
