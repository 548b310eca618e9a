"""A numba pipeline that optimises each piece of code once.

numba optimises every function three times and makes machine code for it, and does so again inside
each caller. Two of those rounds serve reference counting, which kernels do without, and a helper's
own machine code never runs. Leaving all that out takes about a quarter off the first fit.

The hooks are private and change between releases, so `jit.py` says which numba gets this.
"""

import gc
from typing import Any

from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Callers link a copy of the code as it is; the original is left without any to emit."""
        self._shared_module = self._final_module.clone()
        for copy, own in zip(self._shared_module.functions, self._final_module.functions):
            if not own.is_declaration:
                copy.linkage, own.linkage = "linkonce_odr", "available_externally"
                if b"alwaysinline" not in b" ".join(copy.attributes):
                    copy.add_function_attribute("noinline")


class LeanCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        library = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        # Compiling makes millions of objects, and each collection would visit all of xarray's too.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()
