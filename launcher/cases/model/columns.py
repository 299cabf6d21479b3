"""The columns of MATPOWER's version-2 tables that the model reads, counted from 0."""

# bus
BUS_I, BUS_TYPE, PD, QD, GS, BS = range(6)
BUS_AREA, VM, VA = 6, 7, 8
ZONE, VMAX, VMIN = 10, 11, 12

# bus types
PQ, PV, REF, ISOLATED = 1, 2, 3, 4

# gen
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE = range(7)
GEN_STATUS, PMAX, PMIN = 7, 8, 9
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
RAMP_AGC, RAMP_10, RAMP_30 = range(16, 19)

# branch
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A = range(6)
TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(8, 13)

# gencost
MODEL, NCOST, COST = 0, 3, 4

# cost models
PW_LINEAR, POLYNOMIAL = 1, 2

NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX"
    " QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}
"""MATPOWER's names for the input columns, in order."""


def names(table: str) -> list[str]:
    return NAMES[table].split()
