"""A shorter way through Numba, for a program that is made of many small functions.

Numba would optimise each function and turn it into machine code, and then do both again in each of
its callers. Here a called function is only translated, once for each set of types, and an entry
point is optimised as a whole.
"""

import copy
import functools
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba.core import (
    codegen,
    compiler,
    cpu_options,
    errors,
    lowering,
    typed_passes,
    types,
    typing,
    utils,
)
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_UNUSED_PASSES = {
    *("with_lifting", "rewrite_dynamic_raises", "nopython_rewrites"),
    *("inline_inlinables", "inline_overloads", "inline_closure_likes"),
    *("find_literally", "literal_unroll", "LiteralPropagation"),
    *("ir_legalization", "annotate_types", "dump_parfor_diagnostics"),
}
"""They serve what the package's own compiled code does without, such as inner functions."""


def is_ours(module_name: str) -> bool:
    return module_name.startswith("gym_gensync.")


def _advise_loops(function: Any, vectors: int) -> None:
    """Unrolling a loop of unknown length only makes more code to compile."""
    module, passed = function.module, set()
    advice = [module.add_metadata(["llvm.loop.unroll.runtime.disable"])]
    if vectors:
        advice.append(module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(vectors)]))
    for block in function.blocks:
        passed.add(block)
        if isinstance(end := block.terminator, ir.Branch) and end.operands[0] in passed:
            loop = ir.MDValue(module, [], name=str(len(module.metadata)))
            loop.operands = (loop, *advice)
            end.set_metadata("llvm.loop", loop)


def _raises(global_names: Iterable[str]) -> bool:
    """Each exception that a module can raise is one of its constants, as a pickle."""
    return any(name.startswith(".const.pickle") for name in global_names)


class _Library(codegen.JITCodeLibrary):
    vectors = 0
    """How many vectors each of its loops works on at once, or 0 to leave that to LLVM."""

    def translation(self, ir_module: Any) -> Any:
        for function in (own for own in ir_module.functions if own.blocks):
            _advise_loops(function, self.vectors)
        return binding.parse_assembly(str(ir_module))

    def called(self, found: dict[Any, None]) -> dict[Any, None]:
        """Add every library that this one calls, directly or through parts."""
        for library in self._linking_libraries:
            if library not in found:
                found[library] = None
                if isinstance(library, _Part):
                    library.called(found)
        return found

    def link_called(self, module: Any) -> None:
        for library in self.called({}):
            own = (
                library.module if isinstance(library, _Part) else library._get_module_for_linking()
            )
            module.link_in(own, preserve=True)


class _Part(_Library):
    """A called function. It is never optimised or run by itself."""

    can_fail: bool
    """Whether it can raise an exception. Otherwise its callers need not look for one."""

    def add_ir_module(self, ir_module: Any) -> None:
        self._translated = ir_module
        self.can_fail = _raises(ir_module.globals) or any(
            own.can_fail
            if isinstance(own, _Part)
            else _raises(each.name for each in own._get_module_for_linking().global_variables)
            for own in self._linking_libraries
        )

    def finalize(self) -> None:
        self._finalized = True

    @functools.cached_property
    def module(self) -> Any:
        translated, self._translated = self._translated, None
        return self.translation(translated)

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its usual way."""
        self.link_called(module := self.module.clone())
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _Whole(_Library):
    """An entry point, with a private copy of all that it calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        self._final_module.link_in(self.translation(ir_module))

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        self.link_called(module)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        parts = self.called({})
        self._linking_libraries.clear()
        super().finalize()
        # Only a function that needs Python, as for ``print``, still has this variable.
        needed = {variable.name for variable in module.global_variables}
        for part in parts:
            if getattr(part, "environment", None) and part.environment.env_name in needed:
                self.codegen.set_env(part.environment.env_name, part.environment)

    def _optimize_final_module(self) -> None:
        """Numba would first make a round of its own, to remove reference counts."""
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):
            passes[0].run(self._final_module, passes[1])
        else:  # This is the interface of Numba 0.61.
            super()._optimize_final_module()


@functools.cache
def _typing_context(fastmath: bool) -> Any:
    """Numba's, with a memory: it would try every meaning of ``*`` again at each use.

    Numba's own functions take on their caller's fast-math, so each setting needs its own memory.
    """
    usual = cpu_target.typing_context
    context = copy.copy(usual)

    @functools.cache
    def resolved(function: Any, *arguments: Any) -> Any:
        try:
            return usual.resolve_function_type(function, arguments, {})
        except errors.TypingError as error:
            return error

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(own, types.Type) for own in arguments):
            return usual.resolve_function_type(function, arguments, keywords)
        if isinstance(found := resolved(function, *arguments), Exception):
            raise found
        return found

    context.resolve_function_type = resolve
    return context


class _Lower(lowering.Lower):
    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Numba would first try, and fail, to find a form for constant operands."""
        context, declared = self.context, self.fndesc.calltypes[expr]
        values = [
            context.cast(self.builder, self.loadvar(own.name), self.typeof(own.name), kind)
            for own, kind in zip((expr.lhs, expr.rhs), declared.args, strict=True)
        ]
        operator = context.typing_context.resolve_value_type(op)
        signature = context.typing_context.resolve_function_type(operator, declared.args, {})
        result = context.get_function(operator, signature)(self.builder, values)
        return context.cast(self.builder, result, declared.return_type, resty)


class _Lowering(typed_passes.NativeLowering):
    lowering_class = _Lower


class _FewPasses:
    """A pass manager for the package's own code, with none of Numba's checks between passes."""

    pipeline_name, exec_times = "nopython", None

    def __init__(self, usual: Any) -> None:
        kept = (own for own, _ in usual.passes if own.name() not in _UNUSED_PASSES)
        self._passes = [
            _Lowering() if own is typed_passes.NativeLowering else own() for own in kept
        ]

    def run(self, state: Any) -> None:
        for own in self._passes:
            own.analysis = {type(own): None}
            own.run_pass(state)


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        usual = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        if not is_ours(state.func_id.modname):
            return [usual]
        state.typingctx = state.targetctx.typing_context = _typing_context(
            bool(state.flags.fastmath)
        )
        return [_FewPasses(usual)]


def register(function: Callable[..., Any], forceinline: bool, fastmath: Any, vectors: int) -> None:
    """Let compiled code call this function."""

    @functools.cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", forceinline
        flags.fastmath = cpu_options.FastMathOptions(fastmath)
        contexts = cpu_target.typing_context, cpu_target.target_context
        result = compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, pipeline_class=Pipeline
        )
        part, is_optional = result.library, isinstance(result.signature.return_type, types.Optional)
        part.environment, part.vectors = result.environment, vectors
        part.can_fail |= is_optional or not is_ours(function.__module__)
        return result

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            declared = utils.pysignature(function)
            folded = typing.fold_arguments(
                *(declared, arguments, keywords),
                lambda _, __, given: given,
                lambda _, __, default: types.Omitted(default),
                lambda _, __, rest: types.StarArgTuple(rest),
            )
            return translated(folded).signature.replace(pysig=declared)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        if result.library.can_fail:
            return context.call_internal(builder, result.fndesc, signature, values)
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
