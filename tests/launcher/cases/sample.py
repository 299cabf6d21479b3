"""A small case of our own, and ways to read changed copies of it."""

import io
from pathlib import Path

import numpy as np
from scipy.io import savemat

from launcher.cases.matlab.interpreter import Interpreter
from launcher.cases.matlab.parser import Parser
from launcher.cases.matlab.values import Budget
from launcher.cases.reading import fields
from launcher.cases.reading.load import Reading

TEXT = """\
function mpc = village
% Three buses in a ring, numbered out of order.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t5\t110\t1\t1.1\t0.9;
\t7\t2\t20\t-5\t1\t2\t1\t1\t0\t110\t1\t1.05\t0.95;
\t300\t1\t90\t30\t0\t0\t1\t1\t0\t0\t1\t1.1\t0.9;
];
mpc.gen = [
\t10\t0\t0\t80\t-80\t1\t100\t1\t200\t10;
\t7\t0\t0\tInf\t-Inf\t1\t100\t1\t60\t0;
];
mpc.branch = [
\t10\t7\t0.01\t0.1\t0.02\t120\t0\t0\t0\t0\t1\t-30\t30;
\t7\t300\t0.02\t0.2\t0\t0\t0\t0\t0.98\t3\t1\t-360\t360;
\t300\t10\t0.01\t0.08\t0.04\t90\t0\t0\t0\t0\t1\t0\t0;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.02\t20\t100\t0\t0\t0;
\t1\t0\t0\t3\t0\t0\t30\t450\t60\t1200;
];
mpc.bus_name = {
\t'Mill';
\t'St John''s; 50% hydro';
\t'Quay';
};
define_constants;
"""
NEXT_LINE = TEXT.count("\n") + 1


def read(content, file="village.m"):
    data = content.encode() if isinstance(content, str) else content
    return fields.assemble("village", Reading().data(Path(file), data))


def edited(statements=""):
    """The sample, with statements after its tables."""
    return read(TEXT + statements)


def as_octave_text(name, value):
    """As Octave's `save` writes it."""
    if isinstance(value, dict):
        body = f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
        body += "".join(as_octave_text(*field) for field in value.items())
    elif isinstance(value, list):
        body = f"cell\n# rows: {len(value)}\n# columns: 1\n"
        body += "".join(as_octave_text("<cell-element>", each) for each in value)
    elif isinstance(value, str):
        body = f"sq_string\n# elements: 1\n# length: {len(value)}\n{value}\n"
    elif np.ndim(value) == 0:
        body = f"scalar\n{value!r}\n"
    else:
        body = "matrix\n# rows: {}\n# columns: {}\n".format(*value.shape)
        body += "".join(f" {' '.join(map(repr, row))}\n" for row in value.tolist())
    return f"# name: {name}\n# type: {body}\n\n"


def as_python(fields):
    tables = {k: v for k, v in fields.items() if isinstance(v, np.ndarray)}
    lines = [f"ppc = { {k: v for k, v in fields.items() if k not in tables}!r}"]
    for name, table in tables.items():
        lines += [f'ppc["{name}"] = np.array([', *(f"    {row}," for row in table.tolist()), "])"]
    body = "".join(f"    {line}\n" for line in [*lines, "return ppc"])
    return f"import numpy as np\nfrom numpy import inf\n\n\ndef village():\n{body}"


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def as_dictionary(case):
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    return {"version": "2", "baseMVA": case.base_mva, **tables}


def assert_same_tables(found, expected):
    assert found.base_mva == expected.base_mva
    for table in ("bus", "gen", "branch", "gencost"):
        np.testing.assert_array_equal(getattr(found, table), getattr(expected, table), table)


def x_after(script):
    _, statements = Parser(script).script()
    return Interpreter(Budget(), lambda name: None).run(statements)["x"].tolist()
