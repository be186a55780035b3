"""A traced function and its slope, on each element of an array."""

import numpy as np

from evi_service.engine.core.compiled.arithmetic import in_registers
from evi_service.engine.core.compiled.kernels import Kernel
from evi_service.engine.core.compiled.tracing import LANES, Memory, TracedTerms, Value, loop, when
from evi_service.engine.core.models import Array


def take_slopes(terms: TracedTerms, t: Array, with_values: bool) -> Array | None:
    """Replaces each element of `t`, which is contiguous float32, by its slope. Gives the values, if asked."""
    flat, whole = t.reshape(-1), t.size - t.size % LANES
    values = np.empty(whole + LANES, np.float32) if with_values else None
    Kernel(_each, 0, 0, terms=terms, rows=whole // LANES)(flat, values, None)
    if whole < t.size:
        rest = np.resize(flat[whole:], LANES)
        Kernel(_each, 0, 0, terms=terms, rows=1)(rest, None if values is None else values[whole:], None)
        flat[whole:] = rest[: t.size - whole]
    return None if values is None else values[: t.size].reshape(t.shape)


def _each(t: Memory, values: Memory, sums: Memory, scratch: Memory, terms: TracedTerms, rows: Value) -> None:
    for with_values in (False, True):
        with when(values.given if with_values else ~values.given):
            for row in loop(0, rows):
                for own, out in in_registers(t + row, values + row):
                    value, own[0] = terms(own[0], None)
                    if with_values:
                        out[0] = value
