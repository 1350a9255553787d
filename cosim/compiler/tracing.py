"""Compiles a formula by running it on stand-ins that note each operation.

Where a formula returns or stores three numbers that came about by the same operations, these are done on
vectors of four lanes, the last of which means nothing. No operation is changed or reordered.
"""

import functools
import typing
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from cosim.compiler.formula import on_result

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, 4)
_VECTOR_BYTES = 32


class _Unset(ir.Value):
    """LLVM sees that a vector was only taken apart and put together again if it began as `poison`."""

    type = _VECTOR

    def get_reference(self) -> str:
        return "poison"

    def __str__(self) -> str:
        return f"{_VECTOR} poison"


def _operator(instruction: str, reflected: bool = False) -> Callable[["_Number", Any], "_Number"]:
    def apply(self: "_Number", other: Any) -> "_Number":
        return _Number(instruction, *((_number(other), self) if reflected else (self, _number(other))))

    return apply


class _Number:
    """An instruction on other numbers, a "lane" of a vector, or a "value" that LLVM already has."""

    def __init__(self, kind: str, *operands: Any) -> None:
        self.kind, self.operands = kind, operands

    __add__, __radd__ = _operator("fadd"), _operator("fadd", reflected=True)
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __mul__, __rmul__ = _operator("fmul"), _operator("fmul", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)

    def __neg__(self) -> "_Number":
        return _Number("fneg", self)

    def __eq__(self, other: object) -> bool:
        return bool(self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its numbers. Make it a kernel.")

    __hash__ = object.__hash__


def _number(given: Any) -> _Number:
    return given if isinstance(given, _Number) else _Number("value", _DOUBLE(float(given)))


class _Trace:
    """One call of a formula from a kernel."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder
        self.scalar, self.vector = functools.cache(self._scalar), functools.cache(self._vector)
        # Elements of stored vectors that wait for the other two.
        self.unstored = 0
        self.stores = 0

    def _scalar(self, number: _Number) -> Any:
        if number.kind == "value":
            return number.operands[0]
        if number.kind == "lane":
            return self.builder.extract_element(number.operands[0], _INDEX(number.operands[1]))
        return getattr(self.builder, number.kind)(*map(self.scalar, number.operands))

    def _vector(self, *three: _Number) -> Any:
        builder, first = self.builder, three[0]
        if all(it.kind == "value" and isinstance(it.operands[0], ir.Constant) for it in three):
            return _VECTOR([it.operands[0] for it in (*three, first)])
        vector = _Unset()
        alike = all(number.kind == first.kind for number in three)
        if alike and first.kind == "lane" and all(it.operands[0] is first.operands[0] for it in three):
            source, lanes = first.operands[0], [number.operands[1] for number in three]
            return source if lanes == [0, 1, 2] else self._shuffle(source, lanes)
        if first is three[1] is three[2]:
            return self._shuffle(builder.insert_element(vector, self.scalar(first), _INDEX(0)), [0, 0, 0])
        if alike and first.kind not in ("lane", "value"):
            operands = zip(*(number.operands for number in three), strict=True)
            return getattr(builder, first.kind)(*(self.vector(*each) for each in operands))
        for lane, number in enumerate(three):
            vector = builder.insert_element(vector, self.scalar(number), _INDEX(lane))
        return vector

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, 4)([*lanes, lanes[0]]))

    def in_lanes(self, result: Any) -> Any:
        """The same result, with each three numbers worked out as one vector."""
        if not isinstance(result, tuple):
            return result
        if len(result) == 3 and not any(isinstance(item, tuple) for item in result):
            return _lanes(self.vector(*map(_number, result)))
        return tuple(map(self.in_lanes, result))

    def stand_in(self, hint: Any, kind: Any, value: Any) -> Any:
        context, builder = self.context, self.builder
        if isinstance(kind, types.Record):
            return _Record(self, kind, value)
        if isinstance(kind, types.BaseTuple):
            items = zip(typing.get_args(hint), kind, cgutils.unpack_tuple(builder, value), strict=True)
            return self.in_lanes(tuple(self.stand_in(*item) for item in items))
        if isinstance(kind, types.Array):
            array, numbers = context.make_array(kind)(context, builder, value), []
            for i, item in enumerate(typing.get_args(hint)):
                at = [context.get_constant(types.intp, i)]
                pointer = cgutils.get_item_pointer(
                    context, builder, kind, array, at, boundscheck=context.enable_boundscheck
                )
                numbers.append(self.stand_in(item, kind.dtype, builder.load(pointer)))
            return tuple(numbers)
        return _Number("value", context.cast(builder, value, kind, types.float64))

    def returned(self, kind: Any, result: Any) -> Any:
        if kind == types.none:
            return self.context.get_dummy_value()
        if kind == types.float64:
            return self.scalar(_number(result))
        items = [self.returned(*item) for item in zip(kind, result, strict=True)]
        return self.context.make_tuple(self.builder, kind, items)


def _lanes(vector: Any) -> tuple[_Number, ...]:
    return tuple(_Number("lane", vector, lane) for lane in range(3))


class _Record:
    """Three floats that are padded to the size of four are loaded and stored as one vector."""

    def __init__(self, trace: _Trace, kind: Any, pointer: Any) -> None:
        self._trace, self._kind, self._pointer = trace, kind, pointer
        layout = sorted((field.offset, str(field.type)) for field in kind.fields.values())
        self._is_vector = kind.size == _VECTOR_BYTES and layout == [(at, "float64") for at in (0, 8, 16)]
        self._loaded: tuple[_Number, ...] = ()
        self._loaded_after = -1
        self._given: dict[int, _Number] = {}

    def _address(self, offset: int, kind: Any) -> Any:
        return cgutils.get_record_member(self._trace.builder, self._pointer, offset, kind)

    def __getitem__(self, name: str) -> Any:
        trace, kind, offset = self._trace, self._kind.typeof(name), self._kind.offset(name)
        if self._is_vector:
            if self._loaded_after != trace.stores:
                self._loaded_after = trace.stores
                self._loaded = _lanes(trace.builder.load(self._address(0, _VECTOR), align=8))
            return self._loaded[offset // 8]
        address = self._address(offset, trace.context.get_data_type(kind))
        value = address if isinstance(kind, types.Record) else trace.builder.load(address, align=1)
        return trace.stand_in(float, kind, value)

    def __setitem__(self, name: str, number: Any) -> None:
        trace, offset = self._trace, self._kind.offset(name)
        if self._kind.typeof(name) != types.float64:
            raise TypeError(f"a formula can write only floats, which '{name}' is not.")
        trace.stores += 1
        if not self._is_vector:
            trace.builder.store(trace.scalar(_number(number)), self._address(offset, _DOUBLE), align=1)
            return
        self._given[offset] = _number(number)
        trace.unstored += 1
        if len(self._given) == 3:
            vector = trace.vector(*(self._given.pop(at) for at in (0, 8, 16)))
            trace.builder.store(vector, self._address(0, _VECTOR), align=8)
            trace.unstored -= 3


def _numba_type(hint: Any) -> Any:
    if hint is float:
        return types.float64
    return types.none if hint is type(None) else types.Tuple([*map(_numba_type, typing.get_args(hint))])


def function_type(function: Callable[..., Any]) -> Any:
    """The numba type of a formula, whose calls are traced."""
    hints = typing.get_type_hints(function)
    returns = _numba_type(hints.pop("return"))

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords or len(arguments) != len(hints) else returns(*arguments)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        trace = _Trace(context, builder)
        arguments = [trace.stand_in(*it) for it in zip(hints.values(), signature.args, given, strict=True)]
        token = on_result.set(trace.in_lanes)
        try:
            result = trace.in_lanes(function(*arguments))
        finally:
            on_result.reset(token)
        if trace.unstored:
            raise TypeError("a formula must write the three elements of a vector together.")
        return trace.returned(returns, result)

    return types.Function(Call)
