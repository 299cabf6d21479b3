function mpc = depot
mpc = loadcase('bay');
mpc.storage = [3 0 0 10 40 20 20 0.95 0.9 25 0 0 0 0 0 0 1];
