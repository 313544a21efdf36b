"""Halves the time of compiling, by not finishing the kernels that only other kernels call.

numba optimises each function, and gives it a wrapper for Python and machine code of its own, though
its callers take a copy and use none of that.
"""

import functools
from typing import Any

from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    """Python calls it as usual, and a compiled caller gets an unfinished twin."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    @functools.cached_property
    def _callee(self) -> CPUDispatcher:
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Callee(self.py_func, self.locals, options, _LinkOnly)


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves every constant argument."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class _LinkOnly(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), func.__qualname__)
        state.flags.no_compile = True
        compiled, key = super().compile_extra(func), object()
        compiled.target_context.insert_user_function(key, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=key)


class _Unfinished(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The caller's copy is optimised with the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
