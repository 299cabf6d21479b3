"""YAML that every reader takes the same way."""

from collections.abc import Iterable
from typing import Any

import yaml


class Text(str):
    """Always quoted. Readers disagree on whether `1e3`, `y` or `0o7` is text when it is bare."""


class _Merge(str):
    """The key under which a mapping takes on the entries of another."""


MERGE: str = _Merge("<<")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, Shared)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "bus"


class Shared(dict[str, Any]):
    """Written once, as `&bus`, and referred to after that. A document may have one."""


_Dumper.add_representer(Shared, _Dumper.represent_dict)
_Dumper.add_representer(
    Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)
_Dumper.add_representer(
    _Merge, lambda dumper, key: dumper.represent_scalar("tag:yaml.org,2002:merge", str(key))
)


def yaml_text(comment: str, documents: Iterable[dict[str, Any]]) -> str:
    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    return heading + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1000)
