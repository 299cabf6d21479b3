"""A sunny day in a SimBench village, with its solar curtailed. It needs `pip install simbench`."""

import pandapower as pp
import pandas as pd
import simbench

import peeropf

net = simbench.get_simbench_net("1-LV-rural1--2-sw")
series = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
series["sgen", "max_p_mw"] = series.pop(("sgen", "p_mw"))  # What the sun offers is now a limit.
day = pd.concat(series, axis=1).set_axis(net.profiles["load"].time).filter(like="27.05.", axis=0)

net.sgen[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0, 0.0
pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50)
result = peeropf.solve(net, profile=day, runtime="simulate")

for period, (time, cells) in zip(result.periods, day.iterrows(), strict=True):
    for (table, column, index), value in cells.items():
        net[table].at[index, column] = value
    solar = {row.index: row.p_mw for row in period.generators if row.element == "sgen"}
    net.sgen["p_mw"] = pd.Series(solar)
    pp.runpp(net, numba=False)
    lost, loading = 1000 * (net.sgen.max_p_mw - net.sgen.p_mw).sum(), net.res_trafo.loading_percent
    print(f"{time}  {period.status}  {lost:z5.1f} kW curtailed, transformer at {loading[0]:.1f}%")
