"""Seeded property tests: layout never changes a table, and damage never gives a traceback."""

import math
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bus_node.errors import InputError
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.cases.summary import Summary
from tests.launcher.cases.sample import (
    TEXT,
    as_dictionary,
    as_octave_text,
    as_python,
    edited,
    read,
    saved,
    x_after,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

BETWEEN_CELLS = [" ", "\t", ",", " , ", " ...\n", ", ... it's [odd]\n  "]
BETWEEN_ROWS = [";", "\n", ";\r\n", "; % 1 2 ];\n", "\n\n%3 4;\n", "\n%{\n5 6\n%}\n", ",;"]
SPELLINGS = ["{!r}", "{:+.17e}", "({!r})", "{!r}*1", "{!r} + 0"]

STATEMENTS = """
k = find(mpc.gen(:, PMAX) > 100 & ~isinf(mpc.gen(:, QMAX)));
if numel(k) == 1, mpc.gen(k, [PMIN, QMIN]) = -[1 2].^2 / sqrt(3); else, mpc.gen(end, :) = []; end
mpc.branch = [mpc.branch; mpc.branch(1, 1:end)]; mpc.bus_name{2} = 'B'; z = zeros(2, 3)';
m = loadcase('case9'); n = case14; n = rmfield(n, 'gen'); disp(n); clear n
for k = 1:size(m.gen, 1), if mod(k, 2), continue, end, m.gen = repmat(m.gen, k, 1); end
"""
WORDS = re.findall(r"[\w.]+|\s+|.", TEXT + STATEMENTS)
MAT = saved({"mpc": as_dictionary(edited()) | {"bus_name": np.array([*"abc"], dtype=object)}})


@st.composite
def written_tables(draw):
    width = draw(st.integers(1, 4))
    row = st.lists(st.floats(allow_nan=False), min_size=width, max_size=width)
    table, text = draw(st.lists(row, min_size=1, max_size=4)), ""
    for cells in table:
        for column, cell in enumerate(cells, 1):
            text += draw(st.sampled_from(SPELLINGS)).format(cell)
            text += draw(st.sampled_from(BETWEEN_CELLS if column < width else BETWEEN_ROWS))
    return table, text


@seeded
@given(written_tables())
def test_a_table_reads_back_however_it_is_laid_out(written):
    table, text = written
    assert x_after(f"x = [{text}];") == table


def outcome(script):
    try:
        return repr(edited(f"mpc.gencost = {script};").gencost)
    except InputError:
        return "refused"


@seeded
@given(st.lists(st.sampled_from([*"12.e+-  ,", "Inf", "NaN"]), max_size=9).map("".join))
def test_the_fast_path_agrees_with_the_parser(row):
    assert outcome(f"[7 {row}]") == outcome(f"[(7) {row}]")


def combined(parts):
    (left, a), sign, (right, b) = parts
    return f"({left}{sign}{right})", {"+": a + b, "-": a - b, "*": a * b}[sign.strip()]


@seeded
@given(
    st.recursive(
        st.integers(-9, 9).map(lambda number: (str(number), float(number))),
        lambda inner: st.tuples(inner, st.sampled_from(["+", " -", " * "]), inner).map(combined),
        max_leaves=12,
    )
)
def test_arithmetic_in_a_cell(expression):
    text, value = expression
    assert x_after(f"x = [{text} -{text}]") == [[value, -value]]


def assert_sound_or_refused(load):
    """Whatever passes the checks must be fit for a solver."""
    with suppress(InputError):
        summary = Summary(case := load())
        grid = interpret(case, "cost" if summary.has_costs else "losses")
        assert not summary.errors
        assert all(math.isfinite(bus.load_mw + bus.load_mvar) for bus in grid.buses.values())
        assert all(line.tap > 0 and abs(line.r_pu) + abs(line.x_pu) > 0 for line in grid.lines)
        assert all(g.p_min_mw <= g.p_max_mw for at in grid.generators.values() for g in at)


@seeded
@given(
    st.dictionaries(
        st.sampled_from(range(len(WORDS))),
        st.sampled_from(sorted({*WORDS, "", "NaN", "1e308", "[]"})) | st.text(max_size=2),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_script(changes):
    text = "".join(changes.get(index, word) for index, word in enumerate(WORDS))
    assert_sound_or_refused(lambda: read(text))


@pytest.mark.slow
@settings(seeded, max_examples=30)
@given(st.dictionaries(st.sampled_from(range(128, len(MAT))), st.integers(0, 255), max_size=4))
def test_a_damaged_mat_file(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "damaged.mat"
    path.write_bytes(bytes(changes.get(index, byte) for index, byte in enumerate(MAT)))
    assert_sound_or_refused(lambda: load_case(path))


FIELDS = as_dictionary(edited()) | {"bus_name": [*"abc"]}
FILES = {as_octave_text("mpc", FIELDS): "a.mat", as_python(FIELDS): "a.py"}


@seeded
@given(st.sampled_from(list(FILES)), st.data())
def test_a_damaged_python_or_octave_file(text, data):
    words = re.findall(r"[\w.]+|\s+|.", text)
    others = st.sampled_from(sorted({*words, "", "-1", "1e999", "9" * 30, "**", "None"}))
    changes = data.draw(st.dictionaries(st.sampled_from(range(len(words))), others, max_size=3))
    damaged = "".join(changes.get(index, word) for index, word in enumerate(words)).encode()
    assert_sound_or_refused(lambda: read(damaged, FILES[text]))
