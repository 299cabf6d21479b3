function mpc = cable
% The valley of valley6.m, with a DC cable from the dam to the harbour, and a transformer
% in the gorge whose ratio and shift can move. Try
%   peeropf solve examples/cable.m --control all
mpc = loadcase('valley6');
mpc.branch(2, 9) = 1;
%  from to on  PF PT QF QT VF VT  PMIN PMAX  QMINF QMAXF QMINT QMAXT  LOSS0 LOSS1
mpc.dcline = [
    1   4  1   0  0  0  0  1  1   -15   15    -10    10   -10    10    0.2  0.02;
];
% For each branch: the lowest and highest ratio, and the lowest and highest shift in degrees.
mpc.branch_oltc_pst = zeros(7, 4);
mpc.branch_oltc_pst(2, :) = [0.9 1.1 -2 2];
