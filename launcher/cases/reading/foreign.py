"""Tell what a file is, once it has turned out not to be a MATPOWER case."""

import re

_ADVICE = {
    r"\AMATLAB 7\.3|\AOctave-1-|\.mat\Z": "not a .mat file of version 5 to 7; use `save -v7`",
    r"\.raw\Z": "a PSS/E RAW file; convert it with MATPOWER's `psse2mpc`",
    r"\nBUS DATA FOLLOWS": "in the IEEE Common Data Format; convert it with MATPOWER's `cdf2mpc`",
    r'pandapowerNet|"OPF_converged"|\.p\Z': "a pandapower file; save it again with `to_json`",
    r"\.(zip|gz|bz2|xz|7z|rar)\Z": "a compressed archive; unpack it first",
    r"\A\s*<(!doctype html|html)|\Aversion \S*git-lfs": "a web page or link; download the raw file",
    r"\.(?!m\Z)\w+\Z|\A[^\0]{0,200}\0": "not a MATPOWER case; convert it to one",
}
"""Each pattern is sought in the start of the file, with its suffix appended."""


def identify(start: str, suffix: str) -> str | None:
    """What the file is and what to do with it, or None if it may be a faulty MATPOWER case."""
    if re.search(r"(?m)baseMVA\s*=|^function |^\s*mpc\b", start):
        return None
    found = (say for sign, say in _ADVICE.items() if re.search(sign, f"{start} {suffix}", re.I))
    return next(found, None)
