"""YAML text to plain data, with the line of every key.

Scalars stay text, and the field that receives one reads it. So YAML's own guesses (`010` as
octal, `no` as false, `1:30` as ninety) never change a value.
"""

from dataclasses import dataclass, field

import yaml

from foulwatch.errors import InputError

MAX_DEPTH = 20
MAX_VALUES = 500_000

KeyPath = tuple[str, ...]
_Pair = tuple[yaml.Node, yaml.Node]
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass
class Document:
    source: str
    data: object = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    _values: int = 0

    def problem(self, path: KeyPath, message: str) -> str:
        """`file:line: key: message`, at the nearest line that the file has for the key."""
        known = next((path[:n] for n in range(len(path), 0, -1) if path[:n] in self.lines), ())
        key = f" {'.'.join(path)}:" if path else ""
        return f"{self.source}:{self.lines.get(known, 1)}:{key} {message}"

    def _build(self, node: yaml.Node, path: KeyPath) -> object:
        self._values += 1
        if len(path) > MAX_DEPTH or self._values > MAX_VALUES:
            raise _too_complex(self.source)
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*path, str(i))) for i, item in enumerate(node.value)]
        return None if node.tag.endswith(":null") else node.value.strip()

    def _build_mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, object]:
        inherited: dict[str, object] = {}
        own: dict[str, object] = {}
        for key_node, value_node in _rejoin_decimal_commas(node.value):
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(self.problem(path, "a key must be a plain name"))
            key, line = key_node.value.strip(), key_node.start_mark.line + 1
            if key == "<<":
                bases = self._build(value_node, (*path, key))
                for base in bases if isinstance(bases, list) else [bases]:
                    if not isinstance(base, dict):
                        raise InputError(self.problem(path, "'<<' can only merge mappings"))
                    inherited = base | inherited
                continue
            first = self.lines.get((*path, key))
            self.lines[(*path, key)] = line
            if key in own:
                message = f"duplicate key, first given on line {first}; remove one"
                raise InputError(self.problem((*path, key), message))
            own[key] = self._build(value_node, (*path, key))
        return inherited | own


def _rejoin_decimal_commas(pairs: list[_Pair]) -> list[_Pair]:
    """YAML reads `{k: 92,5 m2}` as `k: 92` and a key `5 m2` with no value. No key looks so."""
    joined: list[_Pair] = []
    for key, value in pairs:
        before = joined[-1][1] if joined else None
        if (
            isinstance(before, yaml.ScalarNode)
            and isinstance(key, yaml.ScalarNode)
            and before.value[-1:].isdigit()
            and key.value[:1].isdigit()
            and key.start_mark.index == before.end_mark.index + 1
            and value.value == ""
        ):
            text = f"{before.value},{key.value}"
            joined[-1] = (
                joined[-1][0],
                yaml.ScalarNode("str", text, before.start_mark, key.end_mark),
            )
        else:
            joined.append((key, value))
    return joined


def _too_complex(source: str) -> InputError:
    return InputError(
        f"{source}: over {MAX_DEPTH} levels deep or {MAX_VALUES} values, aliases included; "
        "this is no site file"
    )


def _refuse_deep_nesting(text: str, source: str) -> None:
    # Before composing, which recurses.
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise _too_complex(source)


def parse_document(text: str, source: str) -> Document:
    document = Document(source)
    text = text.replace("\u00a0", " ")  # as pasted from a web page or a word processor
    try:
        _refuse_deep_nesting(text, source)
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{source}:{line}: not valid YAML: {error.problem}; indent with spaces, not tabs, "
            "close each { and [, and quote a value that holds ':' or starts with '%'"
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{source}: not a text file; save it as UTF-8") from None
    if root is not None:
        document.data = document._build(root, ())
    return document
