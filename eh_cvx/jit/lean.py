"""What Numba need not do for our kernels. It changes only how long they take to compile."""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typed_passes import NativeLowering

from eh_cvx.jit.lowering import Lowering, quick_call_types

_NEEDLESS = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "InlineOverloads",
    "NopythonRewrites",
    "LiteralUnroll",
}
"""Passes for what kernels do not hold, such as closures and array expressions."""

_FOR_COUNTS = {"IRLegalization"}
"""It marks where each variable dies, which only reference counts need."""


@cache
def _plain_machine(features: str) -> Any:
    """This processor, unnamed. For AMD's, LLVM would unroll each short loop eight times."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(features=features, opt=3, jit=True)


class Library(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised once, as a whole."""

    def _optimize_functions(self, module: Any) -> None:
        """Tidy a kernel before it is copied into its callers."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        if hasattr(passes, "add_sroa_pass"):  # not in llvmlite 0.44
            passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._builder())

    def _optimize_final_module(self) -> None:
        builder = self._builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _builder(self) -> Any:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        return llvm.create_pass_builder(_plain_machine(self._codegen._tm_features), options)


class Unassembled(Library):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Numba compares these at each `min` and `max`, and would list all its defaults to do so."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values

    def __hash__(self) -> int:
        return len(self._values)


class Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's own, without the needless passes."""

    def compile_extra(self, function: Any) -> Any:
        """Compile, in a frame so large that those above it fit into the same block of memory.

        CPython would else map and unmap a block whenever the deep recursion crosses an edge.
        """
        usual, self.state.flags = self.state.flags, _Flags()
        self.state.flags._values.update(usual._values)
        with global_compiler_lock, quick_call_types():
            return super().compile_extra(function)

    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=70_000)

    def define_pipelines(self) -> list[Any]:
        """The usual pipelines, shortened."""
        if self.state.library is None:
            self.state.library = Library(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()
        pipelines: list[Any] = super().define_pipelines()
        needless = _NEEDLESS if self.state.flags.nrt else _NEEDLESS | _FOR_COUNTS
        for pipeline in pipelines:
            pipeline.passes = [
                (Lowering if step is NativeLowering else step, label)
                for step, label in pipeline.passes
                if step.__name__ not in needless
            ]
            pipeline.finalize()
        return pipelines
