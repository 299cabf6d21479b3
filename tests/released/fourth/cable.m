function mpc = cable
mpc = loadcase('bay');
mpc.branch(3, 6) = 30;
mpc.dcline = [1 3 1 0 0 0 0 1 1 -12 12 -5 5 -6 6 0.2 0.02];
mpc.dclinecost = [2 0 0 2 0.1 0];
mpc.branch_oltc_pst = [0 0 0 0; 0 0 0 0; 0.95 1.05 -1 1];
