"""Helpers are optimised only as part of the kernels that call them.

numba would also optimise each one and make machine code of it, with all that it calls, at every
depth. That is a third of a first run's wait. If numba renames these hooks, only the saving is lost.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel, which takes this code in."""

    def _finalize_final_module(self) -> None:
        """Keep the code for linking, and hand numba's engine the module without it."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
