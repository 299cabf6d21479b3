"""The arguments and flags that several commands share."""

from typing import Annotated

from typer import Argument, Option

CaseName = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A MATPOWER .m or .mat file, or a name such as case118 or pglib_opf_case30_ieee.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document on stdout.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that are in the way.")]
Insecure = Annotated[
    bool, Option("--insecure", help="No TLS: anyone who reaches a bus can pose as a neighbour.")
]
