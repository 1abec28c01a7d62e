"""Loops over many channels at once, compiled by LLVM for the processor that runs them.

NumPy makes a pass through memory for each operation. A loop that is written with these pieces makes one in all.
Compiling takes about a tenth of a second and needs no compiler, cache or file, so it works in the sandbox.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir

binding.check_jit_execution()  # Importing this module raises ImportError or OSError where it cannot work.

_INDEX, _FLOAT, _INT = ir.IntType(64), ir.FloatType(), ir.IntType(32)
_POINTER = ir.PointerType(_FLOAT)


class Value:
    """A whole number, an address of float32 values, or one float32 for each lane, with Python's operators."""

    def __init__(self, kernel: "Kernel", value: Any) -> None:
        self._kernel, self.ir = kernel, value

    def __add__(self, other: "Value | int") -> "Value":
        if self.ir.type == _POINTER:
            return Value(self._kernel, self._kernel.builder.gep(self.ir, [_ir(other)]))
        return self._apply("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._apply("mul", other)

    def at_most(self, limit: int) -> "Value":
        builder = self._kernel.builder
        return Value(self._kernel, builder.select(builder.icmp_signed("<", self.ir, _ir(limit)), self.ir, _ir(limit)))

    def _apply(self, operation: str, other: "Value | int") -> "Value":
        builder = self._kernel.builder
        if self.ir.type == _INDEX:
            return Value(self._kernel, getattr(builder, operation)(self.ir, _ir(other)))
        return Value(self._kernel, getattr(builder, f"f{operation}")(self.ir, _ir(other), flags=("contract",)))


def _ir(value: Value | int) -> Any:
    return value.ir if isinstance(value, Value) else _INDEX(value)


class Kernel:
    """A function of some addresses and then some whole numbers. It checks no bounds: its caller must."""

    def __init__(self, addresses: int, numbers: int) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        try:
            self._features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # On ARM they come from /proc, which a sandbox may hide.
            self._features = ""
        self.lanes = 32 if "+avx512f" in self._features else 16
        """How many channels one value holds. Six such values and their operands fit in the registers."""
        self._vector = ir.VectorType(_FLOAT, self.lanes)
        self._module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [_POINTER] * addresses + [_INDEX] * numbers)
        self._prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * addresses, *[ctypes.c_int64] * numbers)
        function = ir.Function(self._module, signature, "kernel")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments = [Value(self, argument) for argument in function.args]

    def load(self, address: Value) -> Value:
        return Value(self, self.builder.load(self._of_lanes(address), align=4))

    def store(self, address: Value, value: Value) -> None:
        self.builder.store(value.ir, self._of_lanes(address), align=4)

    def spread(self, address: Value) -> Value:
        """The one value at that address, in every lane."""
        first = self.builder.insert_element(self._vector(None), self.builder.load(address.ir), _INT(0))
        return Value(self, self.builder.shuffle_vector(first, first, ir.VectorType(_INT, self.lanes)(None)))

    def prefetch(self, address: Value) -> None:
        """Start to bring those lanes into the cache. Any address is harmless."""
        signature = ir.FunctionType(ir.VoidType(), [_POINTER, _INT, _INT, _INT])
        hint = self._module.declare_intrinsic("llvm.prefetch.p0", (), signature)
        for lane in range(0, self.lanes, 16):
            self.builder.call(hint, [(address + lane).ir, _INT(0), _INT(2), _INT(1)])

    @contextmanager
    def loop(self, count: Value | int, sums: int = 0) -> Iterator[tuple[Value, list[Value]]]:
        """Runs its body `count` times, and at least once. Gives the index, and sums that start at 0.

        The body replaces the items of that list. After the loop they are the totals.
        """
        builder = self.builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        starts = [_INDEX(0), *[self._vector(None)] * sums]
        carried = [builder.phi(start.type) for start in starts]
        index, *totals = (Value(self, one) for one in carried)
        yield index, totals
        nexts: Sequence[Value] = [index + 1, *totals]
        for one, start, following in zip(carried, starts, nexts, strict=True):
            one.add_incoming(start, before)
            one.add_incoming(following.ir, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", nexts[0].ir, _ir(count)), body, after)
        builder.position_at_end(after)

    def compile(self) -> Callable[..., None]:
        """Other threads run while the result does."""
        self.builder.ret_void()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(binding.get_host_cpu_name(), self._features, opt=2, jit=True)
        module = binding.parse_assembly(str(self._module))
        module.verify()
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        function: Any = self._prototype(engine.get_function_address("kernel"))
        function.engine = engine  # It owns the machine code.
        compiled: Callable[..., None] = function
        return compiled

    def _of_lanes(self, address: Value) -> Any:
        return self.builder.bitcast(address.ir, ir.PointerType(self._vector))
