"""Compiles the hot path with mypyc where a C compiler exists. If that fails, the same source runs.

All other packaging is in pyproject.toml. PEEROPF_COMPILE=0 skips the compilation.
"""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

HOT_PATH = [
    "bus_node/agent/agent.py",
    "bus_node/agent/area.py",
    "bus_node/agent/link.py",
    "bus_node/agent/messages.py",
    "bus_node/agent/stop.py",
    "bus_node/driver.py",
    "bus_node/testbed/impairment.py",
    "bus_node/testbed/virtual.py",
    "bus_node/maths/balance.py",
    "bus_node/maths/bounds.py",
    "bus_node/maths/centring.py",
    "bus_node/maths/cluster.py",
    "bus_node/maths/cost.py",
    "bus_node/maths/exact.py",
    "bus_node/maths/tolerances.py",
    "bus_node/devices/generator/ramping.py",
    "bus_node/devices/storage/charging.py",
    *sorted(path.as_posix() for path in Path("bus_node/maths/lines").glob("[a-z]*.py")),
]


def can_compile() -> bool:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "none").split()[0]
    headers = Path(sysconfig.get_path("include"), "Python.h")
    return bool(shutil.which(compiler)) and headers.exists()


def extensions() -> list:
    # pip runs this file twice for the metadata alone, and translating to C takes seconds each time.
    only_asked = bool({"egg_info", "dist_info"} & set(sys.argv))
    if only_asked or os.environ.get("PEEROPF_COMPILE") == "0" or not can_compile():
        return []
    # Only our own types matter to the compiler, and the dependencies are absent at build time.
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    try:
        from mypyc.build import mypycify

        compiled = mypycify(
            [*flags, *HOT_PATH], opt_level="3", debug_level="0", group_name="bus_node.hot"
        )
    except (Exception, SystemExit) as error:  # On a type error, mypyc exits.
        print(f"warning: the hot path stays plain Python: mypyc: {error!r}", file=sys.stderr)
        return []
    for extension in compiled:
        extension.optional = True
        # Fused multiply-adds would round differently from the interpreter.
        extension.extra_compile_args += ["-ffp-contract=off", "-Wno-error"]
        # Unless it is linked, exp, log and pow are found in an old and slower form.
        extension.libraries += ["m"] * (os.name == "posix")
        # The step's small functions pass tuples, which are free only once they are inlined.
        extension.extra_compile_args += ["-fno-semantic-interposition", "-finline-limit=300"]
    return compiled


class WithDockerfile(build_py):
    """`peeropf deploy` needs it where there is no checkout."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_file("Dockerfile", str(Path(self.build_lib, "launcher", "containers")))


setup(ext_modules=extensions(), cmdclass={"build_py": WithDockerfile})
