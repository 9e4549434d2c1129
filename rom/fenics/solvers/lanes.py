"""A backend for FFCx whose kernels integrate over several cells at once, one in each SIMD lane.

This is cross-element vectorisation. Each number in a kernel's arguments, apart from the Constants,
becomes a vector with an entry for each cell. A lane does just what the usual kernel does, and
rounds alike, apart from pow, exp and log. DOLFINx's own assemblers must never see such a form.
"""

import hashlib
from importlib.resources import files
from types import SimpleNamespace
from typing import Any

import numpy as np
from ffcx.codegeneration import C
from ffcx.codegeneration import lnodes as L
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.integral_generator import IntegralGenerator

_COMPARISONS = L.EQ, L.NE, L.LT, L.GT, L.LE, L.GE
_LITERALS = L.LiteralInt, L.LiteralFloat
_BITWISE = {L.And: "&", L.Or: "|"}
_ARGUMENTS = "A", "w", "coordinate_dofs"
_UNUSED = "__attribute__((unused))"
#: With these declarations GCC calls glibc's vector versions, which are several times faster.
_VECTOR_MATH = """
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((simd("notinbranch"))) double pow(double, double), exp(double), log(double);
#endif
"""


def options(width: int) -> dict[str, Any]:
    """Those of FFCx that choose this backend, for `width` cells. The digest keys the caches."""
    source = files(__package__).joinpath("lanes.py").read_bytes()
    return {"language": __name__, "lanes": width, "backend": hashlib.sha256(source).hexdigest()}


class _Formatter(C.Formatter):
    """Writes C with the vector extensions of GCC and Clang. A comparison gives a mask of bits."""

    def __init__(self, width: int) -> None:
        super().__init__(np.float64)
        self._width = width

    def kernel(self, body: L.LNode) -> str:
        """The body of the kernel, after the vector types and its arguments in them."""
        size = f"vector_size({8 * self._width})"
        lines = [
            f"typedef double lanes __attribute__(({size}, aligned(8), may_alias));",
            f"typedef __typeof__((lanes){{0}} < (lanes){{0}}) mask {_UNUSED};",
            f"const lanes ones {_UNUSED} = {{{', '.join(['1'] * self._width)}}};",
            *(f"lanes *restrict all_{name} {_UNUSED} = (lanes *){name};" for name in _ARGUMENTS),
        ]
        return "\n".join([*lines, self(body)])

    def __call__(self, node: Any) -> str:  # type: ignore[override]
        if isinstance(node, L.Symbol) and node.name in _ARGUMENTS:
            return f"all_{node.name}"
        if isinstance(node, L.ArrayDecl) and not node.const:
            if np.any(node.values):
                raise NotImplementedError("an array that does not start at zero")
            return f"lanes {self(node.symbol)}{''.join(f'[{n}]' for n in node.sizes)} = {{0}};\n"
        if isinstance(node, L.VariableDecl):
            return self._declaration(node.symbol, node.value)
        if isinstance(node, L.Assign):
            return f"{self(node.lhs)} = {self._spread(node.rhs)};\n"
        if isinstance(node, _COMPARISONS):
            return f"{self._spread(node.lhs)} {node.op} {self._spread(node.rhs)}"
        if type(node) in _BITWISE:
            return f"({self(node.lhs)}) {_BITWISE[type(node)]} ({self(node.rhs)})"
        if isinstance(node, L.Not):
            return f"~({self(node.arg)})"
        if isinstance(node, L.Conditional):
            chosen, true, false = self(node.condition), *map(self._spread, (node.true, node.false))
            return f"(lanes)((({chosen}) & (mask){true}) | (~({chosen}) & (mask){false}))"
        if isinstance(node, L.MathFunction):
            return self._lane_by_lane(node.function, node.args)
        return super().__call__(node)

    def _spread(self, node: Any) -> str:
        """C does not turn a scalar into a vector by itself. The compiler drops the product."""
        return f"(ones * ({self(node)}))"

    def _declaration(self, symbol: Any, value: Any) -> str:
        if symbol.dtype == L.DataType.BOOL:
            return f"mask {self(symbol)} = {self(value)};\n"
        if symbol.dtype == L.DataType.INT:
            value = L.MathFunction("trunc", [value])
        return f"lanes {self(symbol)} = {self._spread(value)};\n"

    def _lane_by_lane(self, function: str, arguments: Any) -> str:
        given, lane = L.Symbol("given", L.DataType.REAL), L.Symbol("lane", L.DataType.INT)
        # A literal stays one, so that the compiler still turns pow(x, 2) into a product.
        entries = [
            a if isinstance(a, _LITERALS) else given[k][lane] for k, a in enumerate(arguments)
        ]
        call = super().__call__(L.MathFunction(function, entries))
        return (
            f"({{ lanes given[] {_UNUSED} = {{{', '.join(map(self._spread, arguments))}}}, found; "
            '_Pragma("GCC unroll 1") '  # an unrolled loop would not be vectorised
            f"for (int lane = 0; lane < {self._width}; lane++) found[lane] = {call}; found; }})"
        )


def _integral(ir: Any, domain: Any, options: dict[str, Any]) -> tuple[str, str]:
    """The usual code of an integral, with another body for its kernel."""
    declaration, code = C.integral.generator(ir, domain, options)
    body = IntegralGenerator(ir, FFCXBackend(ir, options)).generate(domain)
    before, after = code.split(C.Formatter(np.float64)(body))
    return declaration, _VECTOR_MATH + before + _Formatter(options["lanes"]).kernel(body) + after


# What FFCx asks of a backend.
integral, expression, file, form = (
    SimpleNamespace(generator=_integral),
    C.expression,
    C.file,
    C.form,
)
