"""Text reads back exactly, however short it is and whatever letters it has."""

import pytest

from bus_node.formats.text import decode, line_reader

NAMES = ["São Paulo", "Œuvre €", "Å", "ÄÖÜ", "“x”", "Ñuñoa", "Łódź", "Москва", "北京"]
LAYOUTS = ["1;{0}\n2;{0}\n", "{0}\r\nbus,area\r\n1,{0}", 'name = "{0}"\n']
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_names_survive(encoding):
    names = NAMES[:6] if encoding == "cp1252" else NAMES
    for text in (layout.format(name) for layout in LAYOUTS for name in names):
        assert decode(text.encode(encoding)) == (text, encoding != "cp1252")
        assert line_reader(text.encode(encoding))().read() == text.replace("\r", "")
