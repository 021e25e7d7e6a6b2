"""YAML 1.2 built from the parser's events, which gives line numbers and leaves no way to run code."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from dcsolve.formats.errors import InputError, Place, gist
from dcsolve.formats.limits import Limits
from dcsolve.formats.syntax.nodes import Node, Pairs
from dcsolve.formats.syntax.shield import restore, shield
from dcsolve.formats.syntax.yaml_errors import QUOTE_IT, syntax_error
from dcsolve.formats.text import with_line_feeds

PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

_NUMBER = re.compile(
    r"(?P<whole>[-+]?[0-9]{1,300})|(?P<based>0x[0-9a-fA-F]{1,200}|0o[0-7]{1,200})"
    r"|(?P<real>[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    r"|(?P<special>[-+]?(?:\.?inf|\.Inf|\.INF)|\.nan|\.NaN|\.NAN)"
)
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_ODD_SPACE = re.compile("[\xa0\u2007\u2009\u202f\x85\u2028\u2029\f]")
_FOREIGN = re.compile("[\x80-\x9f]")
"""What a comment in Shift JIS or a DOS code page leaves when it is read as Latin-1. The parser refuses these."""
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f\ufdd0-\ufdd3\ufffe\uffff]")


def parse_yaml(text: str, path: str, limits: Limits) -> Node:
    typed, text = text, _ODD_SPACE.sub(" ", with_line_feeds(text)).expandtabs()
    text = _FOREIGN.sub("\ufffd", text)
    if found := _UNPRINTABLE.search(text):
        place = Place(path, text.count("\n", 0, found.start()) + 1)
        raise InputError(f"the line holds the control character U+{ord(found[0]):04X}", "Delete it.", place)
    lines = text.split("\n")
    builder = _Builder(path, lines, limits)
    try:
        for event in yaml.parse(shield(text), Loader=PARSER):
            builder.take(event)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise syntax_error(error, typed, lines, path, limits) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        # The pure-Python parser raises the last two for an escape like \UFFFFFFFF.
        raise InputError(f"this is not valid YAML: {gist(error)}", QUOTE_IT, Place(path)) from None
    return builder.root()


def _plain_scalar(text: str) -> Any:
    number = _NUMBER.fullmatch(text)
    match number and number.lastgroup:
        case "whole":
            return int(text)
        case "based":
            return int(text, 0)
        case "real":
            return float(text)
        case "special":
            return float(text.replace(".", ""))
    return _WORDS.get(text, text)


@dataclass(slots=True)
class _Branch:
    """A node under construction, and what it would cost to write it out with no aliases."""

    node: Node
    anchor: str | None = None
    children: list[Node] = field(default_factory=list)
    size: int = 1
    height: int = 0
    aliases: int = 0


class _Builder:
    def __init__(self, path: str, lines: list[str], limits: Limits) -> None:
        self.path, self.lines, self.limits = path, lines, limits
        self.open = [_Branch(Node(None, path))]
        self.anchors: dict[str, _Branch] = {}
        self.expansions = self.copied = 0

    def take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if getattr(event, "tag", None):
            remedy = "Remove the tag. If this is text that begins with `!`, quote it."
            raise InputError(f"the YAML tag `{event.tag}` is not allowed", remedy, Place(self.path, line))
        if isinstance(event, yaml.ScalarEvent):
            self._scalar(event, line)
        elif isinstance(event, yaml.CollectionStartEvent):
            self.limits.check("nesting", len(self.open), "the depth of lists and maps", Place(self.path, line))
            self.open.append(_Branch(Node(None, self.path, line), event.anchor))
        elif isinstance(event, yaml.CollectionEndEvent):
            branch = self.open.pop()
            branch.node.value = _pairs(branch.children) if isinstance(event, yaml.MappingEndEvent) else branch.children
            branch.height += 1
            if branch.anchor:
                self.anchors[branch.anchor] = branch
            self._attach(branch)
        elif isinstance(event, yaml.AliasEvent):
            self._alias(event.anchor or "", Place(self.path, line))

    def root(self) -> Node:
        documents = [node for node in self.open[0].children if node.value is not None]
        if len(documents) > 1:
            raise documents[1].error("a second YAML document begins here", "Keep one problem in each file.")
        return documents[0] if documents else Node(None, self.path)

    def _scalar(self, event: Any, line: int) -> None:
        text = restore(event.value)
        node = Node(text if event.style else _plain_scalar(text), self.path, line, text)
        start, end = event.start_mark, event.end_mark
        if end.line > start.line:
            last = "".join(self.lines[end.line : end.line + 1])[: end.column]
            node.written = "\n".join([self.lines[start.line][start.column :], *self.lines[line : end.line], last])
        if event.anchor:
            self.anchors[event.anchor] = _Branch(node, size=1 + len(text) // 8)
        self.open[-1].children.append(node)
        self.open[-1].size += 1 + len(text) // 8

    def _alias(self, name: str, place: Place) -> None:
        if name not in self.anchors:
            remedy = f"Define &{name} above. If this is an expression that begins with `*`, something is missing."
            raise InputError(f"the alias *{name} refers to nothing that is complete above it", remedy, place)
        target = self.anchors[name]
        self.expansions += 1 + target.aliases
        self.copied += target.size
        self.limits.check("aliases", self.expansions, "the expansion of aliases", place)
        self.limits.check("items", self.copied, "what the aliases copy", place)
        self.limits.check("nesting", len(self.open) - 1 + target.height, "the depth of lists and maps", place)
        self._attach(target)
        self.open[-1].aliases += 1

    def _attach(self, branch: _Branch) -> None:
        parent = self.open[-1]
        parent.children.append(branch.node)
        parent.size += branch.size
        parent.aliases += branch.aliases
        parent.height = max(parent.height, branch.height)


def _pairs(children: list[Node]) -> Pairs:
    """A map, with `<<: *other` merged in. Its own keys win."""
    written = list(zip(children[::2], children[1::2], strict=True))
    taken = {key.written for key, _ in written}
    items = []
    for key, value in written:
        if key.written != "<<":
            items.append((key, value))
            continue
        for source in value.elements():
            if not isinstance(source.value, Pairs):
                raise key.error(f"`<<` merges maps, not {source.kind()}", "Write <<: *name, where &name marks a map.")
            items += [pair for pair in source.value.items if pair[0].written not in taken]
            taken.update(name.written for name, _ in source.value.items)
    return Pairs(items)
