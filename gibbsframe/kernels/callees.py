"""Halves the time of compiling, by not finishing the kernels that only other kernels call.

numba optimises each function, and gives it a wrapper for Python and machine code of its own, though
its callers take a copy and use none of that.
"""

import contextlib
import dis
import functools
import inspect
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    """Python calls it as usual, and a compiled caller gets an unfinished twin."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        if self._callee is self:
            _check_circle(self)
        return super().compile(sig)

    @functools.cached_property
    def _callee(self) -> CPUDispatcher:
        if self in _reached_from(self):  # numba ties that knot only in finished code
            return self
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Callee(self.py_func, self.locals, options, _LinkOnly)


def _check_circle(kernel: CPUDispatcher) -> None:
    """numba names a recursive callee after its caller's options, and would then not find it."""
    from gibbsframe.core.errors import InputError  # here, so that no fingerprint covers it

    for other in _reached_from(kernel):
        if kernel in _reached_from(other) and other.targetoptions != kernel.targetoptions:
            raise InputError(
                f"{kernel.py_func.__name__} and {other.py_func.__name__} call each other, so numba "
                f"needs them compiled alike. Give both gibbsframe.kernel, with the same options."
            )


def _reached_from(kernel: CPUDispatcher) -> set[CPUDispatcher]:
    reached: set[CPUDispatcher] = set()
    waiting = {kernel}
    while waiting:
        waiting = {other for own in waiting for other in _named_by(own.py_func)} - reached
        reached |= waiting
    return reached


def _named_by(function: Any) -> Iterator[CPUDispatcher]:
    """The compiled functions that it may call: by name, from a module, or from its closure."""
    names, found, codes = set(), [], [function.__code__]
    for code in codes:
        names.update(code.co_names)
        loads = (own for own in dis.get_instructions(code) if own.opname == "LOAD_GLOBAL")
        found += [function.__globals__.get(own.argval) for own in loads]
        codes.extend(filter(inspect.iscode, code.co_consts))
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is still empty
            found.append(cell.cell_contents)
    modules = set()
    for own in found:
        if inspect.ismodule(own) and own not in modules:
            modules.add(own)
            found.extend(vars(own).get(name) for name in names)
    return (own for own in found if isinstance(own, CPUDispatcher))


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
