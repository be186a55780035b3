"""Compiles a traced function, once in each process, and binds it to its arrays."""

import ctypes
import functools
import math
import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evi_service.engine.core.compiled.tracing import LANES, Listing, Memory, Value, listing, write
from evi_service.engine.core.models import Array

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)
_KINDS = {np.dtype(np.float32): "float", np.dtype(np.int32): "i32"}
_compiling = threading.Lock()


class Kernel:
    """`body(points, out, sums, scratch, **fields)` works on four tiles. `sums` is of float64, the others of float32.

    A density's kernel writes ∇V to `out` and adds V to `sums`, unless one of them is not given.
    A field is an array, a whole number, or another kernel to call. Any other is compiled into the code.
    """

    def __init__(self, body: Callable[..., None], scratch: int, cost: float, **fields: Any) -> None:
        """It needs `scratch` rows, and takes as long for each point as NumPy does to touch `cost` elements."""
        self.scratch, self.cost, self._fields = scratch, cost, fields
        forms, words = zip(*map(_form_and_word, fields.values()), strict=True)
        with _compiling:
            self._function, address = _entry(body, tuple(zip(fields, forms, strict=True)))
        self._record = np.array([address, *words], np.int64)
        self.address: int = self._record.ctypes.data

    def __call__(self, points: Array, out: Array | None, sums: Array | None) -> None:
        """Other threads run meanwhile."""
        tiles = points, out, sums, (scratch := empty_tiles(self.scratch))
        self._function(self.address, *(None if each is None else each.ctypes.data for each in tiles))
        del scratch


@dataclass(frozen=True)
class Callee:
    """Another kernel, as a body sees it."""

    record: Memory

    def __call__(self, *tiles: Memory) -> None:
        _call(self.record[0].cast("inttoptr", "ptr"), self.record, *tiles)


def call(body: Callable[..., None], *arguments: Hashable) -> None:
    """Within a kernel: `body(*arguments)`, but compiled once for all its callers."""
    named = (
        replace(each, name=f"%argument{i}") if isinstance(each, Memory | Value) else each
        for i, each in enumerate(arguments)
    )
    _call(Value(str(_subroutine(body, *named)), "i64").cast("inttoptr", "ptr"), *arguments)


def can_compile() -> bool:
    return (
        os.environ.get("EVI_COMPILE", "").lower() not in ("0", "false", "no", "off") and _llvm() is not None
    )


def floats(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


def empty_tiles(*shape: int) -> Array:
    """(*shape, LANES), beginning where a line of the cache does."""
    spare = np.empty(LANES * math.prod(shape) + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: spare.size - 16].reshape(*shape, LANES)


def to_tiles(*parts: Array) -> Array:
    """(tiles, rows, LANES) from (count, columns) arrays side by side. The lanes that are left over hold zeros."""
    (whole, rest), row = divmod(len(parts[0]), LANES), 0
    tiles = empty_tiles(whole + bool(rest), sum(part.shape[1] for part in parts))
    tiles[whole:] = 0
    for part in parts:
        own = tiles[:, row : (row := row + part.shape[1])].mT
        own[:whole] = part[: whole * LANES].reshape(whole, LANES, part.shape[1])
        own[whole:, :rest] = part[whole * LANES :]
    return tiles


def from_tiles(tiles: Array, count: int) -> Array:
    """(count, rows), in float64."""
    return np.ascontiguousarray(tiles.mT, np.float64).reshape(len(tiles) * LANES, tiles.shape[1])[:count]


@functools.cache
def register_lanes() -> int:
    """Wide vectors are used only if NumPy uses them, so that one switch turns them off for both."""
    used = np.lib.introspect.opt_func_info("^exp$", "float32").get("exp", {}).get("ff", {}).get("current", "")
    return LANES if "V4" in used or "512" in used else 16


def _form_and_word(field: Any) -> tuple[Hashable, int]:
    """What the code depends on, and what it reads from the record."""
    if isinstance(field, np.ndarray):
        assert field.flags.c_contiguous
        return _KINDS[field.dtype], field.ctypes.data
    if isinstance(field, Kernel):
        return Kernel, field.address
    return (int, field) if isinstance(field, int) else (field, 0)


def _symbol(form: Hashable, word: Value) -> object:
    if form is Kernel:
        return Callee(Memory(word.cast("inttoptr", "ptr").name, "i64"))
    if isinstance(form, str):
        return Memory(word.cast("inttoptr", "ptr").name, form)
    return word if form is int else form


def _call(function: Value, *arguments: Hashable) -> None:
    write(f"call void {function.name}({_passed(arguments)})")


def _passed(arguments: tuple[Hashable, ...]) -> str:
    return ", ".join(str(each) for each in arguments if isinstance(each, Memory | Value))


@functools.cache
def _entry(body: Callable[..., None], forms: tuple[tuple[str, Hashable], ...]) -> tuple[Any, int]:
    """The function for Python to call, and its address."""

    def unpacked(record: Memory, *tiles: Memory) -> None:
        body(*tiles, **{name: _symbol(form, record[i]) for i, (name, form) in enumerate(forms, start=1)})

    kinds = {"%points": "float", "%out": "float", "%sums": "double", "%scratch": "float"}
    tiles = [Memory(name, kind, LANES, LANES) for name, kind in kinds.items()]
    return _SIGNATURE(address := _subroutine(unpacked, Memory("%record", "i64"), *tiles)), address


@functools.cache
def _subroutine(body: Callable[..., None], *arguments: Hashable) -> int:
    outer = listing.set(traced := Listing())
    try:
        body(*arguments)
    finally:
        listing.reset(outer)
    head = f"define void @kernel({_passed(arguments)}) {{"
    engine = _engine("\n".join([head, *traced.stack, *traced.lines, "ret void }"]))
    return int(engine.get_function_address("kernel"))


@functools.cache
def _engine(text: str) -> Any:
    """The owner of the machine code, which the cache keeps alive."""
    llvm = _llvm()
    features = llvm.get_host_cpu_features().flatten()
    if register_lanes() < LANES and "+avx512f" in features:
        features += ",-avx512f"
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), features, opt=2, jit=True
    )
    module, passes = llvm.parse_assembly(text), llvm.create_new_module_pass_manager()
    module.verify()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


@functools.cache
def _llvm() -> Any:
    """None where llvmlite has no wheel, or the system forbids running new code."""
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError):
        return None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding
