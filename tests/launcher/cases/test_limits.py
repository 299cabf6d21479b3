"""Past each stated limit a file is refused, before it can take much time or memory."""

import struct

import numpy as np
import pytest

from bus_node.errors import InputError
from launcher.cases import limits
from launcher.cases.reading.load import load_case
from tests.launcher.cases.sample import TEXT, edited, read, saved, x_after


@pytest.mark.parametrize(
    "statement",
    [
        "x = " + "(" * 5000,
        "x = " + "[" * 5000,
        "x = " + "{" * 5000,
        "x = " + "abs(" * 5000,
        "x = " + "1|1&1<1+1*(" * 5000,
        "if 1\n" * 5000,
        "a = 1;" + "a = struct('b', a);" * 100,
        "x = 1:1e12;",
        "x = 1:Inf;",
        "x = zeros(1e6);",
        "x = zeros(1e300, 0);",
        "x = (1:1e5)' + (1:1e5);",
        "x = (1:1e5)' * (1:1e5);",
        "x = 1; x = x(ones(1, 1e5), ones(1, 1e5));",
        "x(1e6, 1e6) = 1;",
        "x = 1;" + "x = [x x];" * 50,
        "x = 'a';" + "x = [x x];" * 50,
        "a.x = 1;" + "a.y = a; a.z = a;" * 15,
        "x = ones(1000);" + "x = x + 1;" * 100,
    ],
    ids=lambda statement: statement[:24],
)
def test_statement_past_a_limit(statement):
    with pytest.raises(InputError, match=r"village\.m, line \d+: .*the limit"):
        edited(statement)


def test_long_flat_expressions_are_not_deep():
    assert x_after("x = 0" + " + 1" * 3000 + "'" * 3000) == [[3000]]
    assert x_after("x = " + "-" * 5001 + "1") == [[-1]]


def nested(inner, depth=limits.NESTING):
    return "0||1&&0|1&0<1:1+0*[" * depth + inner + "]" * depth


def test_the_deepest_nesting_allowed_is_read():
    blocks = "if 1\n" * limits.NESTING + "{}" + "\nend" * limits.NESTING
    assert x_after(blocks.format(f"x = {nested('1')}")) == [[True]]


@pytest.mark.parametrize("statement", ["disp({});", "x = runpf(1) + {};", "x = {};"])
def test_nesting_that_overflows_the_stack_is_refused(tmp_path, statement):
    (tmp_path / "f0.m").write_text(TEXT)
    for n in range(4):
        deep = nested(f"loadcase('f{n}').baseMVA", limits.NESTING - 2)
        (tmp_path / f"f{n + 1}.m").write_text(TEXT + statement.format(deep))
    with pytest.raises(InputError, match=r"f4\.m.*nested too deeply"):
        load_case(tmp_path / "f4.m")


@pytest.mark.parametrize("body", ["x = 1;" * 300, "x = [" + "1;" * 1100 + "];", "%{\n%}\n" * 600])
def test_too_many_pieces(monkeypatch, body):
    monkeypatch.setattr(limits, "PIECES", 1000)
    with pytest.raises(InputError, match=r"more than .*1,000"):
        edited(body)


def test_table_too_large(monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_CELLS", 30)
    with pytest.raises(InputError, match="line 6: this table has more than 30 cells"):
        edited()


def test_file_too_large(tmp_path):
    with (path := tmp_path / "huge.m").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 64 MiB"):
        load_case(path)


def test_mat_file_that_unpacks_too_far():
    data = saved({name: np.zeros(3_000_000) for name in "abc"}, do_compression=True)
    assert len(data) < 100_000
    with pytest.raises(InputError, match="unpacks to more than the limit of 64 MiB"):
        read(data, "a.mat")


@pytest.mark.parametrize("side", [20_000, 10**6])
def test_mat_file_that_claims_more_cells_than_it_holds(side):
    data = saved({"names": np.full((3, 5), "a", dtype=object)})
    data = data.replace(struct.pack("<ii", 3, 5), struct.pack("<ii", side, side))
    with pytest.raises(InputError, match="damaged"):
        read(data, "a.mat")


def test_mat_file_with_a_type_code_that_crashes_scipy():
    data = saved({"x": np.ones((1, 3))})
    damaged = data.replace(struct.pack("<II", 9, 24), struct.pack("<II", 0, 24))
    with pytest.raises(InputError, match="damaged"):
        read(damaged, "a.mat")


def test_mat_file_nested_too_deep():
    nest = {"a": 1}
    for _ in range(limits.NESTING + 1):
        nest = {"a": nest}
    with pytest.raises(InputError, match="nests deeper"):
        read(saved(nest), "a.mat")
