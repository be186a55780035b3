"""From a model's text to statements. Python's parser reads the expressions, and nothing ever runs them."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits

# Python's parser recurses, so it is shown nothing longer or more deeply bracketed than this.
_MOST_CHARACTERS, _MOST_BRACKETS = 4000, 30
_MOST_DEPTH = 100
_FORMS = "Write `name = expression`, `expression ~ distribution(arguments)` or `target += expression`."
# A name in backticks, or one that Python keeps for itself such as lambda, is parsed as a stand-in.
_QUOTED = re.compile(rf"`([^`]+)`|\b({'|'.join(sorted(set(keyword.kwlist) - {'None'}))})\b")
_STAND_IN = re.compile(r"__(\d+)_")
_CODE = re.compile(r"(?:`[^`]*`|[^#])*")
_STATEMENT = re.compile(r"(?P<left>[^~=]*?)(?P<sign>~|\+=|-=|(?<![<>!])=(?!=))(?P<right>.*)", re.DOTALL)
_HINTS = {
    r"^\s*(for|while)\b": "There are no loops: work on whole vectors, as in y ~ normal(a + b * x, sigma).",
    r"\bif\b": "In place of `if`, use where(condition, a, b).",
    r"\b(and|or|not)\b|&&|\|\|": "Join conditions with & and |, each in brackets.",
    r"\.[*/^]": "Arithmetic is already on each element: write * and / without the dot.",
    r"(^|[;)])\s*//|/\*": "Begin a comment with #.",
    r";": "Put each statement on a line of its own.",
    r"\)\s*T\[": "To truncate a prior, give the parameter `lower` or `upper`.",
    r"<-": "Assign with =.",
    r"[{}]": "There are no blocks: declare the parameters and the data beside the code.",
}


@dataclass(frozen=True)
class Statement:
    line: int
    sign: str  # ~, =, += or -=
    left: ast.expr
    right: ast.expr


def normalised(name: str) -> str:
    """As Python's parser reads a name: the micro sign is the letter mu."""
    return unicodedata.normalize("NFKC", name)


def shown(tree: ast.expr) -> str:
    text = ast.unparse(tree)
    return f"`{text if len(text) <= 60 else text[:57] + '...'}`"


@contextmanager
def on_line(line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"Line {line}: {error}", error.field or "target.code", line) from None


def parse(code: str, limits: Limits) -> list[Statement]:
    cure = "Put long lists of numbers in `data`."
    limits.enforce("max_model_characters", len(code), "The length of the code", cure, "target.code")
    statements, text, first = [], "", 0
    for number, line in enumerate(re.split(r"\r\n|\r|\n", code), start=1):
        bare = _CODE.match(line)
        assert bare
        first, text = first or number, f"{text} {bare[0]}".strip()
        with on_line(first):
            if len(text) > _MOST_CHARACTERS:
                raise InputError(
                    f"It has over {_MOST_CHARACTERS:,} characters. Split it, by naming its parts."
                )
            if _open_brackets(text) > 0:
                continue
            if text := text.removesuffix(";"):
                statements.append(_statement(first, text))
        text, first = "", 0
    if text:
        raise InputError(f"Line {first}: A bracket is never closed. Close it.", "target.code", first)
    return statements


def _open_brackets(text: str) -> int:
    depth = 0
    for bracket in re.findall(r"[][()]", _QUOTED.sub("", text) if "`" in text else text):
        depth += 1 if bracket in "([" else -1
        if depth > _MOST_BRACKETS:
            raise InputError(f"Brackets are nested over {_MOST_BRACKETS} deep. Name the inner parts.")
    return depth


def _statement(line: int, text: str) -> Statement:
    names: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        names.append(match[1] or match[2])
        return f" __{len(names) - 1}_ "

    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, text)), None)
    if re.search(r"""['"\\]|(?<!\w)__""", _QUOTED.sub("", text)):
        raise InputError(
            "Quotes, backslashes and names that begin with __ are not allowed. Use numbers and names."
        )
    plain = _QUOTED.sub(stand_in, text).replace("^", "**")
    if "~" in plain:
        left, sign, right = plain.partition("~")
    elif match := _STATEMENT.fullmatch(plain):
        left, sign, right = match.groups()
    else:
        raise InputError(f"{text[:60]!r} is not a statement. {hint or _FORMS}")
    try:
        sides = [ast.parse(side.strip(), mode="eval").body for side in (left, right)]
    except (SyntaxError, ValueError):
        raise InputError(
            f"{text[:60]!r} cannot be read. {hint or 'Check its brackets and operators. ' + _FORMS}"
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    level: list[ast.AST] = [*sides]
    for _ in range(_MOST_DEPTH):
        for tree in level:
            if isinstance(tree, ast.Name) and (found := _STAND_IN.fullmatch(tree.id)):
                tree.id = normalised(dict(enumerate(names)).get(int(found[1]), tree.id))
        level = [child for tree in level for child in ast.iter_child_nodes(tree)]
    if level:
        raise _too_deep()
    return Statement(line, sign, *sides)


def _too_deep() -> InputError:
    return InputError(
        f"An expression is nested over {_MOST_DEPTH} operations deep. Name its parts, or use sum."
    )
