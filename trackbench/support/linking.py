"""Compile a tree of functions once, as one program.

numba optimises each function together with all its callees and makes machine code for the lot,
so a function that lies five calls deep is compiled five times. Here a function that only compiled
code calls stays as LLVM's intermediate code, and the function that Python calls optimises it once.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

# What the classes below use of one of numba's libraries of code.
_LIBRARY_NAMES = (
    "_codegen",
    "_final_module",
    "_finalized",
    "_linking_libraries",
    "_optimize_final_module",
    "enable_object_caching",
    "finalize",
    "get_pointer_to_function",
)


def fits_numba() -> bool:
    """Whether the installed numba has the private parts that this module builds on."""
    library = JITCodeLibrary(cpu_target.target_context.codegen(), "probe")
    has_parts = all(hasattr(library, name) for name in _LIBRARY_NAMES)
    return has_parts and hasattr(Compiler, "compile_extra")


class _NoMachineCode:
    """numba's code generator, for code that has no address at which to store an environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
    """One function's intermediate code, and a list of the libraries that it calls."""

    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0


def _callers_first(library: Any) -> list[Any]:
    """Every library that `library` needs, each after all that call it.

    The linker takes only those functions that are already called.
    """
    finished: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries:
            if callee not in finished:
                if isinstance(callee, _PartLibrary):
                    visit(callee)
                finished[callee] = None

    visit(library)
    return list(reversed(finished))


class _ProgramLibrary(JITCodeLibrary):
    """A function that Python calls, with each part that it needs linked in once."""

    def finalize(self) -> None:
        self._linking_libraries = _callers_first(self)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # LLVM may drop the unused arguments of a private function. numba passes a named tuple
        # as one argument for each field of each of its arrays, so they run to hundreds.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class PartCompiler(Compiler):
    """The pipeline of a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class ProgramCompiler(Compiler):
    """The pipeline of a function that Python calls. Only such a function may call a part."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ProgramLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
