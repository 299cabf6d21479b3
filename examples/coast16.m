function mpc = coast16
%COAST16  An invented network of 16 buses, which docker-compose.live.yml solves.
%   Dams in the mountains and wind farms on the cape make cheap power. Little
%   more of it fits on the lines to the capital, which also has dear gas at the docks,
%   a solar farm and a battery. Plan its day with
%     peeropf solve examples/coast16.m --profile examples/sunny.csv --horizon

mpc.version = '2';
mpc.baseMVA = 100;

%  bus type   Pd   Qd  Gs  Bs area  Vm  Va  kV zone  Vmax  Vmin
mpc.bus = [
    1   3     0    0   0   0   1    1   0  220   1   1.06  0.94;
    2   2     8    2   0   0   1    1   0  220   1   1.06  0.94;
    3   1    18    5   0   0   1    1   0  220   1   1.06  0.94;
    4   1    35   10   0   0   1    1   0  220   1   1.06  0.94;
    5   1    22    6   0   0   1    1   0  220   1   1.06  0.94;
    6   1    15    4   0   0   1    1   0  220   1   1.06  0.94;
    7   1   130   36   0  20   1    1   0  220   1   1.06  0.94;
    8   1    40   11   0   0   1    1   0  220   1   1.06  0.94;
    9   2    55   15   0   0   1    1   0  220   1   1.06  0.94;
   10   2     6    2   0   0   1    1   0  220   1   1.06  0.94;
   11   2    14    4   0   0   1    1   0  220   1   1.06  0.94;
   12   1    70   20   0  20   1    1   0  220   1   1.06  0.94;
   13   1    45   13   0   0   1    1   0  220   1   1.06  0.94;
   14   2    85   24   0   0   1    1   0  220   1   1.06  0.94;
   15   1    16    4   0   0   1    1   0  220   1   1.06  0.94;
   16   1     5    1   0   0   1    1   0  220   1   1.06  0.94;
];

%  bus  Pg  Qg  Qmax  Qmin  Vg  mBase  on  Pmax  Pmin
mpc.gen = [
    1    0   0   130   -87   1   100    1   260     0;
    2    0   0    60   -40   1   100    1   120     0;
    9    0   0   110   -74   1   100    1   220     0;
   10    0   0    55   -37   1   100    1   110     0;
   11    0   0    35   -24   1   100    1    70     0;
   14    0   0    60   -40   1   100    1   120     0;
   12    0   0    60   -60   1   100    1   100     0;
];

%  from  to      r      x      b  rateA rateB rateC  tap shift  on  angmin angmax
mpc.branch = [
    1     2  0.008  0.050  0.013   220    0     0     0    0     1   -360   360;
    1     3  0.012  0.070  0.018   160    0     0     0    0     1   -360   360;
    2     4  0.013  0.080  0.020   140    0     0     0    0     1   -360   360;
    3     6  0.013  0.080  0.020   130    0     0     0    0     1   -360   360;
    4     5  0.012  0.070  0.018   120    0     0     0    0     1   -360   360;
    3     4  0.017  0.100  0.025    80    0     0     0    0     1   -360   360;
    5    12  0.015  0.090  0.022    80    0     0     0    0     1   -360   360;
    6     7  0.008  0.050  0.013   105    0     0     0    0     1   -360   360;
    6    14  0.012  0.070  0.018   100    0     0     0    0     1   -360   360;
    7     8  0.007  0.040  0.010   120    0     0     0    0     1   -360   360;
    7    12  0.007  0.040  0.010   180    0     0     0    0     1   -360   360;
    7    13  0.008  0.050  0.013   120    0     0     0    0     1   -360   360;
    8     9  0.007  0.040  0.010   150    0     0     0    0     1   -360   360;
    9    13  0.008  0.050  0.013   130    0     0     0    0     1   -360   360;
   10    11  0.010  0.060  0.015   130    0     0     0    0     1   -360   360;
   11     8  0.015  0.090  0.022   125    0     0     0    0     1   -360   360;
   11    15  0.013  0.080  0.020    90    0     0     0    0     1   -360   360;
   15    14  0.013  0.080  0.020    90    0     0     0    0     1   -360   360;
   12    13  0.010  0.060  0.015    80    0     0     0    0     1   -360   360;
   10    16  0.015  0.090  0.022    40    0     0     0    0     1   -360   360;
];

%  model startup shutdown  n     c2  c1   c0
mpc.gencost = [
    2      0       0       3  0.040   9    0;
    2      0       0       3  0.040  18    0;
    2      0       0       3  0.050  38    0;
    2      0       0       3  0.002   2    0;
    2      0       0       3  0.002   3    0;
    2      0       0       3  0.040  28    0;
    2      0       0       3  0.002   0    0;
];

% The columns are those of examples/battery.m.
mpc.storage = [
    7  0  0  0  240  60  60  0.95  0.95  60  0  0  0  0  0  0  1;
];

mpc.bus_name = {
    'Glacier';
    'Falls';
    'Pass';
    'Quarry';
    'Vineyard';
    'Junction';
    'Capital';
    'Airport';
    'Docks';
    'Cape';
    'Dunes';
    'Solar farm';
    'University';
    'Steelworks';
    'Marsh';
    'Lighthouse';
};
