"""A shortcut through numba's private hooks. If numba stopped calling one, a kernel would jump to address 0.

So `compiled` imports this only on the versions of numba that it has been tested with.
"""

from typing import Any

from numba.core import codegen, compiler, typed_passes, untyped_passes

_NEEDLESS = (untyped_passes.WithLifting, untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
"""The passes for `with`, for inner functions and for arithmetic on whole arrays. Our inlined code has none."""


class _NoEngine:
    """The code generator, less the step that needs machine code."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, env: Any) -> None:
        pass


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class InlinedOnly(compiler.Compiler):  # type: ignore[misc]
    """For functions that only kernels call.

    numba optimises each function and makes machine code of it, and then does both again wherever it is inlined. Here
    only the kernel gets them.
    """

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
