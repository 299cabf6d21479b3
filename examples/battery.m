function mpc = battery
% The valley of valley6.m, with a battery in the town. Plan its day with
%   peeropf solve examples/battery.m --profile examples/evening.csv --horizon

mpc = loadcase('valley6');

% The columns are those of PowerModels: bus, ps, qs, energy, energy_rating, charge_rating,
% discharge_rating, charge_efficiency, discharge_efficiency, thermal_rating, qmin, qmax, r, x,
% p_loss, q_loss, status.
mpc.storage = [
	3	0	0	0	120	30	30	0.95	0.95	30	0	0	0	0	0	0	1;
];
