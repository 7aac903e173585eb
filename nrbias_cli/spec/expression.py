"""The small language of `derive` and `where`, parsed to a tree. Nothing here reaches Python.

Inside quotes or backticks, that mark is written twice: 'Hawke''s Bay'.

or  <  and  <  not  <  comparisons, in  <  + -  <  * / % //  <  sign  <  ** ^
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from nrbias_cli.common import limits
from nrbias_cli.common.words import quoted, suggestion
from nrbias_cli.spec.unseen import first_unseen

FUNCTIONS: dict[str, tuple[int, int]] = {
    **dict.fromkeys(("abs", "ceil", "exp", "floor", "log", "log10", "sqrt", "is_missing"), (1, 1)),
    **dict.fromkeys(("min", "max", "coalesce"), (2, 50)),
    "round": (1, 2),
    "if_else": (3, 3),
}
"""Each function's least and largest number of arguments."""

COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
_WORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.\u0300-\u036f]*)
      | (?P<column>`(?:[^`]|``)+`)
      | (?P<text>"(?:[^"]|"")*"|'(?:[^']|'')*')
      | (?P<symbol>\*\*|//|==|!=|<=|>=|[-+*/%^<>()\[\],])""",
    re.VERBOSE,
)
_INSTEAD = {"=": "==", "&": "and", "|": "or", "!": "not", "~": "not"}


class Node(NamedTuple):
    """A part of a parsed expression.

    `kind` is number, text, column, call, in, not, negative, and, or, compare or arithmetic.
    Runs of one precedence are flat: a - b + c has three `parts` and the `operators` (-, +).
    """

    kind: str
    text: str = ""
    parts: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()

    def columns(self) -> Iterator[str]:
        if self.kind == "column":
            yield self.text
        for part in self.parts:
            yield from part.columns()


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        match = _TOKEN.match(text, position)
        if not match or not match.lastgroup:
            character = text[position]
            if unseen := first_unseen(character):
                raise ValueError(f"there is {unseen} at character {position + 1}.\nDelete it.")
            hint = (
                f"Write {_INSTEAD[character]} instead."
                if character in _INSTEAD
                else "Close each quote, and put unusual column names in `backticks`."
            )
            raise ValueError(f"unexpected {quoted(character)} at character {position + 1}.\n{hint}")
        kind, word = match.lastgroup, match[match.lastgroup]
        if kind == "name" and word.lower() in _WORDS:
            kind, word = "symbol", word.lower()
        elif kind in ("column", "text"):
            word = word[1:-1].replace(2 * word[0], word[0])
        yield _Token(kind, word, position)
        position = match.end()
    yield _Token("end", "", position)


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = list(_tokens(text))
        self.next = 0
        self.depth = 0

    def accept(self, *symbols: str) -> str:
        token = self.tokens[self.next]
        if token.kind == "symbol" and token.text in symbols:
            self.next += 1
            return token.text
        return ""

    def unexpected(self, wanted: str) -> ValueError:
        token = self.tokens[self.next]
        found = "the end" if token.kind == "end" else quoted(token.text)
        return ValueError(
            f"expected {wanted} at character {token.position + 1}, found {found}.\n"
            "Put text in quotes, and column names that hold spaces in `backticks`."
        )

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(quoted(symbol))

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise ValueError(
                f"nested more than {limits.EXPRESSION_DEPTH} levels deep.\n"
                "Split it into several derived columns."
            )
        node = rule()
        self.depth -= 1
        return node

    def run(self, kind: str, symbols: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        parts, operators = [rule()], []
        while operator := self.accept(*symbols):
            operators.append(operator)
            parts.append(rule())
        return Node(kind, "", tuple(parts), tuple(operators)) if operators else parts[0]

    def disjunction(self) -> Node:
        return self.run("or", ("or",), lambda: self.run("and", ("and",), self.negation))

    def negation(self) -> Node:
        if self.accept("not"):
            return Node("not", parts=(self.nested(self.negation),))
        node = self.run("compare", COMPARISONS, self.sum)
        word = self.accept("in", "not")
        if not word:
            return node
        if word == "not":
            self.expect("in")
        bracket = self.accept("[", "(")
        if not bracket:
            raise self.unexpected("a list such as [1, 2]")
        node = Node("in", parts=(node, *self.items("]" if bracket == "[" else ")")))
        return node if word == "in" else Node("not", parts=(node,))

    def items(self, closing: str) -> list[Node]:
        items = [self.nested(self.disjunction)]
        while self.accept(","):
            if self.accept(closing):
                return items
            items.append(self.nested(self.disjunction))
        self.expect(closing)
        return items

    def sum(self) -> Node:
        return self.run("arithmetic", ("+", "-"), self.product)

    def product(self) -> Node:
        return self.run("arithmetic", ("*", "/", "%", "//"), self.signed)

    def signed(self) -> Node:
        if sign := self.accept("-", "+"):
            node = self.nested(self.signed)
            return Node("negative", parts=(node,)) if sign == "-" else node
        node = self.atom()
        if self.accept("**", "^"):
            return Node("arithmetic", "", (node, self.nested(self.signed)), ("**",))
        return node

    def atom(self) -> Node:
        if self.accept("("):
            node = self.nested(self.disjunction)
            self.expect(")")
            return node
        kind, text, _ = self.tokens[self.next]
        if kind in ("symbol", "end"):
            raise self.unexpected("a column, a number or a text")
        self.next += 1
        if kind != "name":
            return Node(kind, text)
        if text.lower() in ("true", "false"):
            return Node("number", "1" if text.lower() == "true" else "0")
        return self.call(text) if self.accept("(") else Node("column", text)

    def call(self, name: str) -> Node:
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS, "functions")
            raise ValueError(f"there is no function {quoted(name)}.\n{hint}")
        arguments = self.items(")")
        least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            wanted = least if least == most else f"{least} to {most}"
            raise ValueError(f"{name}() takes {wanted} argument(s), not {len(arguments)}.")
        return Node("call", name, tuple(arguments))


def open_quote(start: str) -> str:
    """The quote or backtick that is open at the end of this start of an expression, if any."""
    return re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`|[^'"`]+|(.).*""", r"\1", start, flags=re.DOTALL)


def parse_expression(text: str) -> Node:
    """The expression's tree. A ValueError says what is wrong, and in a second line what to do."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(
            f"an expression may have at most {limits.EXPRESSION_CHARACTERS:,} characters.\n"
            "Split it into several derived columns."
        )
    parser = _Parser(text)
    node = parser.disjunction()
    if parser.tokens[parser.next].kind != "end":
        raise parser.unexpected("an operator")
    return node
