"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

CaseName = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A MATPOWER .m or .mat file, or a name such as case118 or pglib_opf_case30_ieee.",
    ),
]
HorizonProfile = Annotated[
    Path | None, Option("--profile", help="With --horizon: a CSV table of its periods.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document on stdout.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that are in the way.")]
Insecure = Annotated[
    bool, Option("--insecure", help="No TLS: anyone who reaches a bus can pose as a neighbour.")
]
Deployment = Annotated[
    Path, Argument(metavar="DIR", help="The folder that holds the folders of the buses and areas.")
]
Port = Annotated[
    int, Option(min=0, max=65535, help="Of the page, on loopback. 0 takes a free one.")
]
