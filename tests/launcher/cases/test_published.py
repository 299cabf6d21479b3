"""Published cases, against the totals that MATPOWER 8.1's loader gives for them."""

import numpy as np
import pytest

from launcher.cases.columns import PMAX
from launcher.cases.interpret import interpret
from launcher.cases.reading import catalogue
from launcher.cases.reading.load import load_case
from launcher.cases.summary import Summary
from tests.launcher.cases.sample import read

# Rows of bus, branch and gen, load in MW and MVAr, the sum of |x|, and whether there are costs.
TOTALS = {
    "case10ba": (10, 9, 1, 12.368, 4.186, 0.2316408318, True),
    "case118": (118, 186, 54, 4242, 1438, 19.85673, True),
    "case118zh": (118, 132, 1, 22.70972, 17.041068, 1.992846281, True),
    "case1197": (1197, 1196, 1, 1.749, 0.5748685, 27804.1899, True),
    "case12da": (12, 11, 1, 0.435, 0.405, 0.06968595041, True),
    "case1354pegase": (1354, 1991, 260, 73059.67, 13401.44, 32.925433, True),
    "case136ma": (136, 156, 1, 18.313807, 7.932568, 2.520901071, True),
    "case14": (14, 20, 5, 259, 73.5, 4.02683, True),
    "case141": (141, 140, 1, 11.944625, 7.402613718, 0.33175435, True),
    "case145": (145, 453, 50, 283051.15, 78699.8, 492.8397, True),
    "case15da": (15, 14, 1, 1.2264, 1.2511785, 0.1376003306, True),
    "case15nbr": (15, 14, 1, 1.2264, 1.2511785, 9.5556, True),
    "case16am": (15, 14, 1, 28.7, 5.9, 0.1359969958, True),
    "case16ci": (16, 16, 3, 28.7, 5.9, 0.09733234504, True),
    "case17me": (17, 16, 1, 13.88, 5.64, 1.49, True),
    "case18": (18, 17, 1, 11.6, 7.59, 0.49312, True),
    "case18nbr": (18, 17, 1, 1.4105, 1.4388, 10.9457, True),
    "case22": (22, 21, 1, 0.662311, 0.6574, 0.03228677686, True),
    "case24_ieee_rts": (24, 38, 33, 2850, 580, 2.7478, True),
    "case28da": (28, 27, 1, 0.76104, 0.776419, 0.148, True),
    "case30": (30, 41, 6, 189.2, 107.2, 8.24, True),
    "case300": (300, 411, 69, 23525.85, 7787.97, 97.13994, True),
    "case30Q": (30, 41, 6, 189.2, 107.2, 8.24, True),
    "case30pwl": (30, 41, 6, 189.2, 107.2, 8.24, True),
    "case3375wp": (3374, 4161, 596, 48363, 19527.4, 151.49679, True),
    "case33bw": (33, 37, 1, 3.715, 2.3, 1.546355153, True),
    "case33mg": (33, 37, 1, 3.715, 2.3, 0.1608747682, True),
    "case34sa": (34, 33, 1, 2.8735, 4.6365, 0.00966446281, True),
    "case38si": (38, 37, 1, 3.715, 2.3, 0.1546355153, True),
    "case39": (39, 46, 10, 6254.23, 1387.1, 0.8773, True),
    "case4_dist": (4, 3, 2, 1.2, 0.6, 0.018, False),
    "case4gs": (4, 4, 2, 500, 309.86, 0.1884, False),
    "case5": (5, 6, 5, 1000, 328.69, 0.1351, True),
    "case51ga": (51, 50, 1, 2.463, 1.569, 0.1738818182, True),
    "case51he": (51, 50, 1, 1.92405, 1.06036, 0.1272053926, True),
    "case533mt_hi": (533, 577, 1, 14.87354233, 0.148736106, 21.28713747, False),
    "case533mt_lo": (533, 577, 1, -1.612695637, -0.0161263617, 21.28713747, False),
    "case57": (57, 80, 7, 1250.8, 336.4, 19.4436, True),
    "case59": (59, 138, 19, 22300, 2462, 9.24626, False),
    "case60nordic": (60, 88, 23, 8940, 3589.00033, 4.579224, True),
    "case69": (69, 68, 1, 3.8021, 2.6947, 0.6875719074, True),
    "case6ww": (6, 11, 3, 210, 210, 2.61, True),
    "case70da": (70, 76, 2, 5.3854, 3.6876, 0.4851859504, True),
    "case74ds": (74, 73, 1, 6.617, 4.447, 0.02803801653, True),
    "case8387pegase": (8387, 14561, 1865, 357940.1783, 102125.18, 16108.48158, True),
    "case85": (85, 84, 1, 2.51428, 2.5650783, 0.1714545455, True),
    "case89pegase": (89, 210, 12, 5727.89, 1374.9, 193.658507, True),
    "case9": (9, 9, 3, 315, 115, 0.8595, True),
    "case94pi": (94, 93, 1, 4.797, 2.3239, 0.134288, True),
    "case9Q": (9, 9, 3, 315, 115, 0.8595, True),
    "case9target": (9, 9, 3, 755.12, 275.68, 0.8595, True),
    "case_ACTIVSg200": (200, 245, 49, 1475.69, 420.55, 25.811423, True),
    "case_ACTIVSg500": (500, 597, 90, 7750.66, 2066.83, 18.193042, True),
    "case_RTS_GMLC": (73, 120, 158, 8550, 1740, 8.836, True),
    "case_ieee30": (30, 41, 6, 283.4, 126.2, 8.199, True),
}


@pytest.mark.parametrize("name", TOTALS)
def test_totals(name):
    found = Summary(load_case(name))
    sizes = (found.bus_rows, found.branch_rows, found.gen_rows)
    sums = (found.load_mw, found.load_mvar, found.sum_abs_x_pu)
    assert (*sizes, *sums) == pytest.approx(TOTALS[name][:-1], rel=1e-9)
    assert (found.has_costs, found.errors) == (TOTALS[name][-1], ())


def test_every_small_pglib_case_is_accepted():
    files = catalogue.files().items()
    names = [name for name, path in files if "pglib" in name and path.stat().st_size < 150_000]
    assert len(names) > 45
    for name in names:
        assert interpret(load_case(name)).lines


def test_the_switch_in_case8387pegase_fixes_its_615_unbounded_units():
    data = catalogue.files()["case8387pegase"].read_bytes()
    cases = [read(text.decode("latin-1")) for text in (data, data.replace(b"d = 0;", b"d = 1;"))]
    assert [np.isinf(case.gen[:, PMAX]).sum() for case in cases] == [615, 0]
