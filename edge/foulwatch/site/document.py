"""YAML text to plain data, with the line of every key.

Scalars stay text, and the field that receives one reads it. So YAML's own guesses (`010` as
octal, `no` as false, `1:30` as ninety) never change a value.
"""

import re
from dataclasses import dataclass, field

import yaml

from foulwatch.errors import InputError
from foulwatch.site.units import shown

MAX_DEPTH = 20
MAX_VALUES = 500_000
MAX_CHARACTERS = 20_000  # of one value; a broker's token may have a few thousand
_LONGEST_KEY, _LONGEST_MESSAGE = 70, 1000  # characters shown
_FREE_TEXT = ("site", "description", "column", "username", "client_id", "sheet")

KeyPath = tuple[str, ...]
_Pair = tuple[yaml.Node, yaml.Node]
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass
class Document:
    source: str
    data: object = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    text_lines: list[str] = field(default_factory=list)
    _values: int = 0

    def problem(self, path: KeyPath, message: str) -> str:
        """`file:line: key: message`, at the nearest line that the file has for the key."""
        known = next((path[:n] for n in range(len(path), 0, -1) if path[:n] in self.lines), ())
        key = f" {'.'.join(_cut(part, _LONGEST_KEY) for part in path)}:" if path else ""
        return f"{self.source}:{self.lines.get(known, 1)}:{key} {_cut(message, _LONGEST_MESSAGE)}"

    def _build(self, node: yaml.Node, path: KeyPath) -> object:
        self._values += 1
        if len(path) > MAX_DEPTH or self._values > MAX_VALUES:
            raise _too_complex(self.source)
        if node.tag.startswith("!"):
            message = "YAML drops a first word that starts with '!'; put the value in quotes"
            raise InputError(self.problem(path, message))
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*path, str(i))) for i, item in enumerate(node.value)]
        if len(node.value) > MAX_CHARACTERS:
            message = (
                f"this value has {len(node.value):,} characters, which is too long; correct it"
            )
            raise InputError(self.problem(path, message))
        self._warn_if_cut(node, path)
        return None if node.tag.endswith(":null") else node.value.strip()

    def _warn_if_cut(self, node: yaml.Node, path: KeyPath) -> None:
        """`site: Plant #2` is `Plant` and a comment. A comment that is meant starts `# word`."""
        end = node.end_mark
        if not path or getattr(node, "style", None) or end.line >= len(self.text_lines):
            return
        rest = self.text_lines[end.line][end.column : end.column + 80]
        is_text = path[-1] in _FREE_TEXT
        if re.match(r" #(?:[^\s#]| \d+\s*$)" if is_text else r" #\d", rest):
            read = "cut short" if "password" in path[-1] else f"read as {shown(node.value)}"
            message = (
                f"' #' starts a comment, so this is {read}; if more is meant, put it in quotes"
            )
            if path == ("site",):
                message = message.partition("; ")[0] + "; a name cannot hold '#', so leave that out"
            self.warnings.append(self.problem(path, message))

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


def _cut(text: str, longest: int) -> str:
    """Safe to print, and short. The end is kept, as it holds the fix."""
    if len(text) > longest:
        text = f"{text[: longest // 4]}…{text[-3 * longest // 4 :]}"
    return "".join(character if character.isprintable() else "?" for character in text)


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


_OPEN_QUOTE = r"""^[^#"']*: +("[^"]*|'[^']*)$"""
# What makes a line no YAML, and the fix. The first that fits is named.
_SYNTAX_FAULTS = (
    (r"^ *\t", "indent with spaces, not tabs"),
    (r"^ *[\w.-]+:[^\s:](?!.*:$)", "put a space after the colon"),
    (r"^ *[\w.-]+ *=", "write key: value, with a colon in place of '='"),
    (r"^ *\w[^:#]* #.*:( |$)", "' #' starts a comment, and a name cannot hold it; leave it out"),
    (r"^ *\w[^:,\]}]*$", "a key needs a colon and a space after it"),
    (r"^[^#]*[{\[][^#}\]]* #.*[}\]]", "' #' starts a comment; put that value in quotes"),
    (r"^[^#]*: +[%@`*|>]", "put the value in quotes, as its first character is special in YAML"),
    (r'^[^#"]*"[^"]*\\', "a backslash is special in double quotes; use single quotes"),
    (_OPEN_QUOTE, "close the quote"),
    (r"^[^#]*\{[^{}#]*\w ?[\[{]", "put a value that holds [ or { in quotes"),
    (r"^[^#]*\{[^#]*: [^,{}\[\"']*: ", "put a comma between the keys inside { }"),
    (r"^ *[\w.-]+: +[^\s{\[\"'&#][^#]*:( |$)", "give one key a line, and quote a value with ': '"),
)
_LONGEST_LINE = 500  # characters that are looked at


def _syntax_fault(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The line at fault, from 0, and its fix. YAML often stumbles only on the line after."""
    last = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    context = error.context or ""
    if "single document" in context:
        return last, "a site file is one document; remove this line"
    if "duplicate anchor" in context:
        return last, "this &name is given twice; rename one"
    filled = (n for n in range(last - 1, -1, -1) if lines[n].strip()[:1] not in ("", "#"))
    suspects = [next(filled, last), last]
    opened = min(error.context_mark.line if error.context_mark else last, last)
    if "block" not in context:
        suspects = [opened, *suspects] if context else suspects
    if "flow" in context or "token" in context:  # in { }, a line without a colon is in order
        suspects = [opened, last]
    # An open quote swallows all up to the next one.
    suspects += [n for n in range(last) if re.search(_OPEN_QUOTE, lines[n][:_LONGEST_LINE])][:1]
    for number in suspects:
        for pattern, fix in _SYNTAX_FAULTS:
            if re.search(pattern, lines[number][:_LONGEST_LINE].rstrip()):
                return number, fix
    if "flow" in context:
        return opened, "close each { and [ that this line opens, with commas between the entries"
    if lines[last].count("}") + lines[last].count("]") > len(re.findall(r"[{\[]", lines[last])):
        return last, "this line closes a { or [ that is not open"
    return last, "indent this line as far as the keys that it belongs with, and write key: value"


def parse_document(text: str, source: str) -> Document:
    # As pasted from a web page or a word processor, or joined from several files.
    text = re.sub("[\u00a0\u202f]", " ", re.sub("[\ufeff\u200b]|\x1a\\s*\\Z", "", text))
    text = re.sub(r"(?m)^```\w*(?=\r?$)", "", text)  # the fence of a code block
    document = Document(source, text_lines=re.split("\r\n|[\n\r\x85\u2028\u2029]", text))
    try:
        _refuse_deep_nesting(text, source)
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line, fix = _syntax_fault(error, document.text_lines)
        raise InputError(f"{source}:{line + 1}: not valid YAML: {fix}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{source}: not a text file; save it as UTF-8") from None
    if root is not None:
        document.data = document._build(root, ())
    return document
