"""Text to a tree. formulaic cuts the tokens and orders the operators; it evaluates nothing here.

It keeps a call such as log(x) as one token of Python. So the inside of a call goes through it again, under
R's rules for arithmetic.
"""

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from evi_service.engine.core.errors import InputError

FIELD = "target.formula"
MAX_LENGTH, _MAX_NESTING, _MAX_CALL_TOKENS, _MAX_SIGNS = 20_000, 20, 200, 3
# Operators, from the loosest to the tightest. `sign` stands for a leading + or -.
_TERM_OPERATORS = (("~",), ("|", "||"), ("+", "-"), ("sign",), ("*", "/"), (":",), ("^",))
_ARITHMETIC = ((",",), ("=",), ("==", "!=", "<", "<=", ">", ">="), ("+", "-"), ("*", "/"), ("sign",), ("^",))
_SYMBOL = re.compile(r"\*\*|\|\||[=!<>]=|\S")
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.])")
_QUOTED = re.compile(r"`[^`]*`")


@dataclass(frozen=True)
class Node:
    kind: Literal["name", "number", "dot", "call", "operator"]
    text: str  # the name, the number, the function or the symbol
    place: int  # in the formula, from 0
    args: tuple["Node", ...] = ()
    source: str = ""  # a call, as it was typed

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.text in symbols

    def chain(self, symbol: str) -> list["Node"]:
        """a, b and c for `a symbol b symbol c`; or this node alone."""
        node, later = self, []
        while node.is_operator(symbol) and len(node.args) == 2:
            later.append(node.args[1])
            node = node.args[0]
        return [node, *reversed(later)]

    def descendants(self) -> Iterator["Node"]:
        """This node and all within it."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += node.args[1:] if node.is_operator("=") else node.args  # df in df = 3 is no column


def mistake(place: int, problem: str) -> InputError:
    return InputError(f"At character {place + 1} of the formula: {problem}", FIELD)


def parse(formula: str) -> Node:
    _check_brackets(formula)
    return _parse(formula, 0, arithmetic=False)


def _check_brackets(formula: str) -> None:
    opened = []
    for place, letter in enumerate(_QUOTED.sub(lambda name: "x" * len(name[0]), formula)):
        if letter == "(":
            opened.append(place)
            if len(opened) > _MAX_NESTING:
                raise mistake(place, f"brackets nest over {_MAX_NESTING} deep. Simplify it.")
        elif letter == ")" and not opened:
            raise mistake(place, "this bracket was never opened. Remove it.")
        elif letter == ")":
            opened.pop()
        elif letter == "`":
            raise mistake(place, "this backtick is never closed. Put one on each side of the name.")
        elif letter in "[]{}%$\"'\\":
            raise mistake(place, f"{letter} has no meaning here. Put backticks round a name that holds it.")
    if opened:
        raise mistake(opened[-1], "this bracket is never closed. Add a ).")


def _parse(text: str, start: int, arithmetic: bool) -> Node:
    # formulaic brings pandas with it, which most commands never need.
    from formulaic.parser.algos import tokens_to_ast  # type: ignore[import-untyped]
    from formulaic.parser.types import Token  # type: ignore[import-untyped]

    nodes = list(_pieces(text, start, arithmetic))
    if arithmetic and len(nodes) > _MAX_CALL_TOKENS:
        raise mistake(start, f"this call has over {_MAX_CALL_TOKENS} parts. Compute the column beforehand.")
    _check_order(nodes, start, start + len(text), arithmetic)
    tokens: list[Token] = []
    for position, node in enumerate(nodes):
        before = nodes[position - 1] if position else None
        if node.kind != "operator":
            tokens.append(Token(str(position), kind="name"))
        elif node.text in "()":
            tokens.append(Token(node.text, kind="context"))
        elif before is None or (before.kind == "operator" and before.text != ")"):
            # As in x^-1, a sign must not end a tighter operator before it.
            tighter = ("^",) if arithmetic else ("^", ":", "*", "/")
            tight = before is not None and (
                before.is_operator(*tighter) or tokens[-1].token.startswith("tight")
            )
            tokens.append(Token(("tight" if tight else "sign") + node.text, kind="operator"))
        else:
            tokens.append(Token(node.text, kind="operator"))
    return _tree(tokens_to_ast(tokens, _resolver(arithmetic)), nodes)


def _pieces(text: str, start: int, arithmetic: bool) -> Iterator[Node]:
    """formulaic's tokens, with calls opened, runs of operators split, and 1e-3 put together again."""
    from formulaic.parser.algos import tokenize

    # In a quoted name, the tokenizer would take a backslash for an escape, and inside a call mind its brackets.
    masked, end = _QUOTED.sub(lambda name: "q" * len(name[0]), text), 0
    for token in tokenize(masked):
        place = token.source_start or 0
        if token.kind in (token.Kind.OPERATOR, token.Kind.CONTEXT):
            for symbol in _SYMBOL.finditer(text, max(place, end), (token.source_end or 0) + 1):
                yield Node("operator", symbol[0].replace("**", "^"), start + symbol.start())
        elif place >= end:
            typed = text[place : place + len(token.token)]
            if token.kind is token.Kind.PYTHON:
                yield _call(typed, token.token, start + place)
            elif number := _NUMBER.match(text, place):
                end = number.end()
                yield Node("number", number[0], start + place)
            elif typed == "." and not arithmetic:
                yield Node("dot", typed, start + place)
            else:
                yield Node("name", typed.replace("`", ""), start + place)


def _call(typed: str, masked: str, place: int) -> Node:
    opening = masked.index("(")
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in masked[opening:-1])
    if not all(depths):
        raise mistake(place, "two brackets stand side by side. Put an operator such as + between them.")
    inside = _parse(typed[opening + 1 : -1], place + opening + 1, arithmetic=True)
    return Node("call", typed[:opening], place, tuple(inside.chain(",")), typed)


def _check_order(nodes: list[Node], start: int, end: int, arithmetic: bool) -> None:
    """Values and operators must take turns. formulaic would notice too, but could not say where."""
    known = {symbol for level in (_ARITHMETIC if arithmetic else _TERM_OPERATORS) for symbol in level}
    wants_value, signs = True, 0
    for node in nodes:
        if node.kind != "operator" or node.text == "(":
            if not wants_value:
                raise mistake(
                    node.place,
                    f"nothing joins {node.text[:60]!r} to what comes before it. Put + between terms, and "
                    "backticks round a name with spaces.",
                )
            wants_value, signs = node.kind == "operator", 0
        elif node.text not in known and node.text != ")":
            cure = "Put backticks round a name that holds it" + (
                "." if arithmetic else ", and arithmetic in I()."
            )
            raise mistake(node.place, f"{node.text!r} is no operator here. {cure}")
        elif wants_value and (node.text not in "+-" or (signs := signs + 1) > _MAX_SIGNS):
            raise mistake(node.place, f"a name or a number must come before {node.text!r}.")
        else:
            wants_value = node.text != ")"
    if wants_value:
        raise mistake(max(end - 1, start), "it ends where a name or a number should follow.")


@functools.cache
def _resolver(arithmetic: bool) -> Any:
    from formulaic.parser.types import Operator, OperatorResolver

    levels = [*(_ARITHMETIC if arithmetic else _TERM_OPERATORS), ("tight",)]
    table = []
    for precedence, symbols in enumerate(levels):
        for symbol in symbols:
            if symbol in ("sign", "tight"):
                table += [
                    Operator(
                        symbol + sign, arity=1, precedence=precedence, associativity="right", fixity="prefix"
                    )
                    for sign in "+-"
                ]
            else:
                side = "right" if arithmetic and symbol == "^" else "left"
                table.append(Operator(symbol, arity=2, precedence=precedence, associativity=side))
    return type("Resolver", (OperatorResolver,), {"operators": table})()


def _tree(branch: Any, nodes: list[Node]) -> Node:
    """A long sum leans to the left, so that side is walked without recursion."""
    spine = []
    while hasattr(branch, "operator"):
        spine.append(branch)
        branch = branch.args[0]
    node = nodes[int(branch.token)]
    for each in reversed(spine):
        symbol = each.operator.symbol.removeprefix("sign").removeprefix("tight")
        node = Node("operator", symbol, node.place, (node, *(_tree(arg, nodes) for arg in each.args[1:])))
    return node
