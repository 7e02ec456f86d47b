"""Read the `theorem` key of a model file."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

from epiphase.base.errors import InputError, Place
from epiphase.files.document import Document
from epiphase.model import theorem
from epiphase.model.description import Model
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.resolve import Formula, Resolver, Scope, check_name, per_of
from epiphase.model.expr.tree import Call, Delayed, Expression, Index, Per, Sum, Symbol, call
from epiphase.model.theorem import Claim, Theorem, uses, varies
from epiphase.model.theorem_settings import ClaimSettings, TheoremSettings

#: A cube stores the number of the hypothesis that fails in one byte.
MAX_HYPOTHESES = 120
_CALCULUS = ("integral", "limit", "memory")
_Special = dict[str, tuple[int, Callable[..., Expression]]]


def read_theorem(
    settings: TheoremSettings, document: Document, model: Model, helpers: Collection[str]
) -> Theorem:
    """`helpers` are the parameters that a study has added, which the theorem cannot see."""
    scope = _scope(settings, document, model, helpers)
    for formula in scope.definitions.values():
        scope.resolve(formula.text, formula.place)  # so that a fault in an unused one is not missed
    reader = _Reader(scope, model, document)
    sides = {side: getattr(settings, side) for side in ("below", "above")}
    if not any(sides.values()):
        # Hypotheses alone speak for both sides.
        sides = dict.fromkeys(sides, ClaimSettings())
    below, above = (
        None if claim is None else reader.claim(side, claim, settings.hypotheses)
        for side, claim in sides.items()
    )
    region = None
    if settings.region is not None:
        region = reader.per_group(settings.region, "region")
        _refuse_calls(region, ("start", "memory"), "the region", document.place("region"))
        if below is not None:
            _refuse_endemic(region, document.place("region"))
    result = Theorem(below, above, region, settings.about)
    if len(theorem.causes(result)) > MAX_HYPOTHESES + len(theorem.GENERAL_CAUSES):
        raise InputError(f"a theorem has at most {MAX_HYPOTHESES} hypotheses", document.place())
    return result


@dataclass(frozen=True)
class _Reader:
    scope: Scope
    model: Model
    document: Document

    def claim(self, side: str, settings: ClaimSettings, shared: Mapping[str, str]) -> Claim:
        hypotheses = {name: self._hypothesis(side, text, name) for name, text in shared.items()}
        for name, text in settings.hypotheses.items():
            if name in hypotheses:
                place = self.document.place(side, "hypotheses", name)
                raise InputError(f"the hypothesis '{name}' is given twice", place, "Rename one.")
            hypotheses[name] = self._hypothesis(side, text, name, side)
        if side == "above":
            hypotheses.setdefault("seeded", _seeded(self.model))
        return Claim(
            hypotheses,
            None if settings.weights is None else self._fixed(settings.weights, side, "weights"),
            None if settings.lyapunov is None else self._candidate(settings.lyapunov, side),
            {
                self._word(name, side, "report"): self._fixed(text, side, "report", name)
                for name, text in settings.report.items()
            },
        )

    def per_group(self, text: str, *keys: str) -> Expression:
        node = self._resolve(text, *keys)
        if per_of(node) == Per.PAIR:
            raise InputError(
                f"'{keys[-1]}' depends on the other group j outside any sum",
                self.document.place(*keys),
                "Add up over j, as in sum(beta[k, j] * I[j]).",
            )
        return node

    def _resolve(self, text: str, *keys: str) -> Expression:
        node = self.scope.resolve(text, self.document.place(*keys))
        if keys[0] == "below":
            _refuse_endemic(node, self.document.place(*keys))
        return node

    def _word(self, name: str, *keys: str) -> str:
        """A name that a cube can store: as a flag's meaning, or within a variable's name."""
        place = self.document.place(*keys, name)
        if not syntax.NAME.fullmatch(name):
            check_name(name, place)
        if name in theorem.GENERAL_CAUSES:
            raise InputError(f"the name '{name}' is taken", place, "Choose another.")
        return name

    def _hypothesis(self, side: str, text: str, name: str, *under: str) -> Expression:
        keys = (*under, "hypotheses", self._word(name, *under, "hypotheses"))
        node, place = self._resolve(text, *keys), self.document.place(*keys)
        _refuse_calls(node, ("memory",), "a hypothesis", place)
        if side == "below":
            _refuse_endemic(node, place)
        if not _is_condition(node):
            fix = "Write a comparison, such as mu_S <= mu_I, or irreducible(beta)."
            raise InputError(f"the hypothesis '{name}' is not a condition", place, fix)
        # One that restates a function needs no sampling, unless a study replaces the function.
        if isinstance(node, Call) and node.operation == "==" and len(set(node.arguments)) == 1:
            return call("==", tree.ONE, tree.ONE)
        return node

    def _fixed(self, text: str, *keys: str) -> Expression:
        node, place = self.per_group(text, *keys), self.document.place(*keys)
        _refuse_calls(node, ("start",), f"'{keys[-1]}'", place)
        _require_fixed(node, self.model, f"'{keys[-1]}'", place)
        return node

    def _candidate(self, text: str, side: str) -> Expression:
        node, place = self.per_group(text, side, "lyapunov"), self.document.place(side, "lyapunov")
        _refuse_calls(node, ("start",), "a Lyapunov function", place)
        if _has_live_delay(node):
            fix = "Use memory(X, kernel), the past of X weighted by the kernel's tail."
            raise InputError("a Lyapunov function cannot use delayed(...)", place, fix)
        return node


def _seeded(model: Model) -> Expression:
    infected: list[Expression] = [Symbol(name, Per.GROUP) for name in model.infected]
    in_group = call("start", reduce(partial(call, "+"), infected))
    return call(">", Sum(Index(in_group, (tree.J,))), tree.ZERO)


def _is_condition(node: Expression) -> bool:
    match node:
        case Index(of, _):
            return _is_condition(of)
        case Call("where", (_, first, second)):
            return _is_condition(first) or _is_condition(second)
        case Call(operation, (of,)) if operation in theorem.AT_STATE:
            return _is_condition(of)
        case Call(operation, _):
            if operation in OPERATORS:
                return OPERATORS[operation].is_test
            return operation in ("irreducible", *theorem.OF_KERNELS)
    return False


def _has_live_delay(node: Expression) -> bool:
    if isinstance(node, Call) and node.operation in theorem.AT_STATE:
        return False
    return isinstance(node, Delayed) or any(map(_has_live_delay, tree.children(node)))


def _refuse_calls(
    node: Expression, operations: Collection[str], where: str, place: Place | None = None
) -> None:
    for operation in operations:
        if uses(node, operation):
            raise InputError(f"{operation}(...) cannot be used in {where}", place)


def _refuse_endemic(node: Expression, place: Place) -> None:
    if uses(node, "endemic"):
        fix = "Use disease_free(...), or move this under `above`."
        raise InputError("there is no endemic equilibrium below the threshold", place, fix)


def _require_fixed(node: Expression, model: Model, what: str, place: Place | None = None) -> None:
    if varies(node, model.compartments):
        fix = "Take it at an equilibrium, as in endemic(S) or disease_free(S)."
        raise InputError(f"{what} cannot depend on the current state or time", place, fix)


def _scope(
    settings: TheoremSettings, document: Document, model: Model, helpers: Collection[str]
) -> Scope:
    """The model's names keep their meanings, whatever the theorem or a study defines."""
    own = model.scope
    names = {name: node for name, node in own.names.items() if name not in helpers}
    names |= {name: own.resolve(name) for name in own.definitions}
    names |= {name: Symbol(name, Per.GROUP) for name in model.kernels}
    definitions = {}
    for name, text in settings.definitions.items():
        place = document.place("definitions", name)
        check_name(name, place)
        if name in names:
            raise InputError(f"the model already has the name '{name}'", place, "Choose another.")
        definitions[name] = Formula(text, place)
    offered: dict[str, Expression] = {"R0": theorem.R0, "infinity": tree.Number(math.inf)}
    offered["pure_functions"] = call(">", tree.Number(_has_pure_functions(model)), tree.ZERO)
    offered = {name: node for name, node in offered.items() if name not in definitions}
    functions: _Special = {
        name: (len(function.arguments), partial(_apply_in, own, name))
        for name, function in own.functions.items()
    }
    special = _theorem_functions(model) | functions
    return replace(
        own, names=offered | names, definitions=definitions, functions={}, special=special
    )


def _has_pure_functions(model: Model) -> float:
    """1 unless a function, perhaps a study's, uses the time or a compartment it is not given."""
    bodies = map(Resolver(model.scope).resolve, model.scope.functions.values())
    return float(not any(varies(body, model.compartments) for body in bodies))


def _apply_in(scope: Scope, function: str, *arguments: Expression) -> Expression:
    names = {f"_theorem_argument_{place}": argument for place, argument in enumerate(arguments)}
    return scope.extended(names=names).resolve(f"{function}({', '.join(names)})")


def _theorem_functions(model: Model) -> _Special:
    return {
        **{name: (1, partial(_at_state, name)) for name in theorem.AT_STATE},
        **{name: (1, partial(_of_matrices, model, name)) for name in theorem.OF_MATRICES},
        **{name: (1, partial(_of_kernel, model, name)) for name in theorem.OF_KERNELS},
        "perron_FV": (2, partial(_of_matrices, model, "perron")),
        "G": (1, lambda x: call("-", call("-", x, tree.ONE), call("log", x))),
        "derivative": (2, partial(_calculus, model, "derivative")),
        "limit": (2, partial(_calculus, model, "limit")),
        "integral": (4, partial(_calculus, model, "integral")),
        "memory": (2, partial(_memory, model)),
    }


def _at_state(operation: str, of: Expression) -> Expression:
    _refuse_calls(of, ("memory",), f"{operation}(...)")
    return call(operation, of)


def _of_matrices(model: Model, operation: str, *matrices: Expression) -> Expression:
    for matrix in matrices:
        _require_fixed(matrix, model, f"the matrix in {operation}(...)")
    # The index says what the result varies with, which is no longer j.
    return Index(call(operation, *matrices), (tree.ONE if operation == "irreducible" else tree.K,))


def _of_kernel(model: Model, operation: str, *arguments: Expression) -> Expression:
    kernel = arguments[-1]
    if not (isinstance(kernel, Symbol) and kernel.name in model.kernels):
        fix = "Write its bare name, and put any index outside: memory(E, f)[j]."
        raise InputError(f"the last argument of {operation}(...) must be a kernel", fix=fix)
    return call(operation, *arguments)


def _memory(model: Model, of: Expression, kernel: Expression) -> Expression:
    _refuse_calls(of, ("memory",), "memory(...)")
    if per_of(of) == Per.PAIR:
        fix = "Put the index outside: memory(E, f)[j]."
        raise InputError("the quantity in memory(...) must be one group's own", fix=fix)
    return _of_kernel(model, "memory", of, kernel)


def _calculus(
    model: Model, operation: str, of: Expression, variable: Expression, *ends: Expression
) -> Expression:
    if not (isinstance(variable, Symbol) and variable.name in model.compartments):
        fix = f"Write one of: {', '.join(model.compartments)}."
        raise InputError(f"the second argument of {operation}(...) is not a compartment", fix=fix)
    _refuse_calls(of, _CALCULUS if operation == "limit" else ("memory",), f"{operation}(...)")
    if operation == "integral":
        sums = [part for part in tree.walk(of) if isinstance(part, Sum)]
        mixes_groups = any(varies(part, [variable.name]) for part in sums)
        if mixes_groups or Per.PAIR in map(per_of, (of, *ends)):
            fix = "Put any index or sum outside: integral(...)[j]."
            raise InputError("integral(...) runs over one group's own compartment", fix=fix)
    return call(operation, of, variable, *ends)
