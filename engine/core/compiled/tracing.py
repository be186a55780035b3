"""Symbolic numbers and arrays. Arithmetic on them computes nothing, and writes LLVM's instructions instead."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

# The points that a kernel works on at once. A *tile* has a row of so many for each coordinate.
LANES = 64


@dataclass
class Listing:
    stack: list[str] = field(default_factory=list)  # LLVM wants these first
    lines: list[str] = field(default_factory=list)


listing: ContextVar[Listing] = ContextVar("listing")


@dataclass(frozen=True)
class Value:
    """One number, or one in each of `width` lanes. A single one is repeated to match the other operand."""

    name: str
    kind: str  # LLVM's type of one lane
    width: int = 1

    @property
    def type(self) -> str:
        return self.kind if self.width == 1 else f"<{self.width} x {self.kind}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __add__(self, other: "Operand") -> "Value":
        return _binary("fadd contract", "add", self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return _binary("fsub contract", "sub", self, other)

    def __rsub__(self, other: "Operand") -> "Value":
        return _binary("fsub contract", "sub", other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return _binary("fmul contract", "mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, other: "Operand") -> "Value":
        return _binary("fdiv", "sdiv", other, self)

    def __lt__(self, other: "Operand") -> "Value":
        return replace(_binary("fcmp olt", "icmp slt", self, other), kind="i1")

    def __gt__(self, other: "Operand") -> "Value":
        return replace(_binary("fcmp ogt", "icmp sgt", self, other), kind="i1")

    def __invert__(self) -> "Value":
        return _binary("", "xor", self, 1)

    def __rshift__(self, bits: int) -> "Value":
        return _binary("", "ashr", self, bits)

    def cast(self, how: str, kind: str) -> "Value":
        return emit(f"{how} {self} to {replace(self, kind=kind).type}", kind, self.width)


Operand = Value | float
Index = Value | int
# From t, and an outcome if there is one, to a loss and its slope.
TracedTerms = Callable[[Value, Value | None], tuple[Value, Value]]


@dataclass(frozen=True)
class Memory:
    """An array whose items are `width` numbers each, and begin `stride` numbers apart. No index is checked."""

    name: str
    kind: str
    width: int = 1
    stride: int = 1

    def __str__(self) -> str:
        return f"ptr {self.name}"

    def __add__(self, items: Index) -> "Memory":
        return self.lanes(items * self.stride, self.width)

    def lanes(self, first: Index, width: int) -> "Memory":
        """Only these lanes of each item."""
        offset = first.name if isinstance(first, Value) else first
        start = emit(f"getelementptr {self.kind}, ptr {self.name}, i64 {offset}", "ptr")
        return replace(self, name=start.name, width=width)

    def __getitem__(self, index: Index) -> Value:
        item = Value("", self.kind, self.width)
        value = emit(f"load {item.type}, ptr {(self + index).name}, align 4", self.kind, self.width)
        return value.cast("sext", "i64") if self.kind == "i32" else value

    def __setitem__(self, index: Index, value: Operand) -> None:
        write(f"store {_fitted(value, self.kind, self.width)}, ptr {(self + index).name}, align 4")

    @property
    def given(self) -> Value:
        return emit(f"icmp ne ptr {self.name}, null", "i1")

    def only_if(self, condition: Value) -> "Memory":
        return replace(self, name=emit(f"select {condition}, ptr {self.name}, ptr null", "ptr").name)


# In place of an output that is not wanted.
NOWHERE = Memory("null", "float")


def local(width: int = LANES, kind: str = "float") -> Memory:
    """A variable, as the one item of an array. It begins at zero."""
    stack = listing.get().stack
    variable = Memory(f"%local{len(stack)}", kind, width, width)
    stack.append(f"{variable.name} = alloca {Value('', kind, width).type}, align 4")
    variable[0] = 0
    return variable


def loop(start: Index, stop: Index, step: int = 1) -> Iterator[Value]:
    """Like `range`, but Python runs the body once."""
    counter = local(1, "i64")
    counter[0] = start
    head = _label()
    write(f"br label %{head}", f"{head}:")
    with when((index := counter[0]) < stop):
        yield index
        counter[0] = index + step
        write(f"br label %{head}", f"{_label()}:")


@contextmanager
def when(condition: Value) -> Iterator[None]:
    name = _label()
    write(f"br {condition}, label %{name}.then, label %{name}.end", f"{name}.then:")
    yield
    write(f"br label %{name}.end", f"{name}.end:")


def where(condition: Value, yes: Operand, no: Operand) -> Value:
    kind = next((each.kind for each in (yes, no) if isinstance(each, Value)), "float")
    width = max(each.width for each in (condition, yes, no) if isinstance(each, Value))
    return emit(f"select {condition}, {_fitted(yes, kind, width)}, {_fitted(no, kind, width)}", kind, width)


def emit(instruction: str, kind: str, width: int = 1) -> Value:
    value = Value(f"%{_label()}", kind, width)
    write(f"{value.name} = {instruction}")
    return value


def write(*lines: str) -> None:
    listing.get().lines += lines


def _label() -> str:
    return f"line{len(listing.get().lines)}"


def _binary(on_floats: str, on_integers: str, left: Operand, right: Operand) -> Value:
    values = [each for each in (left, right) if isinstance(each, Value)]
    kind, width = values[0].kind, max(each.width for each in values)
    operation = on_integers if kind.startswith("i") else on_floats
    return emit(f"{operation} {_fitted(left, kind, width)}, {_fitted(right, kind, width).name}", kind, width)


def _fitted(operand: Operand, kind: str, width: int) -> Value:
    if not isinstance(operand, Value):
        # LLVM reads a float as the bits of the double that equals it.
        rounded = struct.unpack("f", struct.pack("f", operand))[0] if kind == "float" else operand
        text = str(operand) if kind.startswith("i") else f"0x{struct.pack('>d', rounded).hex()}"
        return Value(text if width == 1 else f"splat ({kind} {text})", kind, width)
    if operand.width == width:
        return operand
    lanes = Value("poison", kind, width)
    first = emit(f"insertelement {lanes}, {operand}, i32 0", kind, width)
    return emit(f"shufflevector {first}, {lanes}, <{width} x i32> zeroinitializer", kind, width)
