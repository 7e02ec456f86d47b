"""The `flows` of a model file, checked and resolved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.model.description import End, Flow, Model
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.resolve import Formula, Resolver
from epiphase.model.expr.tree import Expression, Index, K, Per
from epiphase.model.flows.equations import at_end
from epiphase.model.flows.stages import element, with_factor
from epiphase.model.settings import FlowSettings


def read_flows(
    written: Sequence[FlowSettings], document: Document, model: Model, resolver: Resolver
) -> Model:
    """The model with these flows, whose terms are not yet in its equations."""
    flows: list[Flow] = []
    for number, settings in enumerate(written):
        own = document.part(number)
        source, target = (
            None if text is None else _end(text, own.place(key), model, resolver)
            for key, text in (("from", settings.from_), ("to", settings.to))
        )
        rate = resolver.resolve(Formula(settings.rate, own.place("rate")))
        count = settings.stages and resolver.resolve(Formula(settings.stages, own.place("stages")))
        flow = Flow(source, target, rate, settings.infection, count or None)
        try:
            _check(flow, model)
            if flow.stages is not None:
                _check_stages(flow, flows, model)
        except InputError as error:
            raise error.at(own.place()) from None
        flows.append(flow)
    return replace(model, flows=tuple(flows))


def _end(text: str, place: Place, model: Model, resolver: Resolver) -> End:
    name = text.partition("[")[0].strip()
    if name not in model.compartments:
        fix = suggest(name, model.compartments) or (
            f"Choose from: {', '.join(model.compartments)}. For births leave out `from`, and for "
            "deaths `to`."
        )
        raise InputError(f"'{syntax.shorten(name)}' is not a compartment", place, fix)
    node = resolver.resolve(Formula(text, place))
    if not isinstance(syntax.parse(text), syntax.Name | syntax.Subscript):
        raise InputError(
            f"an end of a flow is one compartment, not '{syntax.shorten(text)}'", place
        )
    if model.over.get(name) == ():
        return End(name, ())
    return End(name, node.at if isinstance(node, Index) else (K,))


def _check(flow: Flow, model: Model) -> None:
    if flow.source == flow.target:
        if flow.source is None:
            raise InputError("a flow needs `from`, `to`, or both")
        fix = "To move between groups, write subscripts, as in `to: S[k + 1]`."
        raise InputError("this flow ends where it begins", fix=fix)
    if flow.is_infection:
        if flow.target is None or flow.target.name not in model.infected:
            fix = f"Mark the flow into {model.infected[0]}, or add its target to `infected`."
            raise InputError("a flow of infection must end in an infected compartment", fix=fix)
        if flow.target.name in model.besides_flows[1]:
            cause = f"the new infections of {flow.target.name} are also under `new_infections`"
            raise InputError(cause, fix="Keep one of the two, or they would be counted twice.")
    for end in filter(None, (flow.source, flow.target)):
        at_end(model, flow, end)
    if (
        flow.source
        and tree.names(flow.rate).isdisjoint(model.compartments)
        and flow.rate != tree.ZERO
    ):
        name = flow.source.name
        raise InputError(
            f"the flow out of {name} depends on no compartment, so it never stops",
            fix=f"A rate is the whole flow, not per head: multiply it by {name}. "
            "A fixed outflow can be written under `equations`.",
        )


def _check_stages(flow: Flow, earlier: list[Flow], model: Model) -> None:
    assert flow.stages is not None
    if flow.source is None:
        raise InputError("`stages` divides the wait in a compartment, so the flow needs `from`")
    name = flow.source.name
    if flow.is_infection:
        fix = "Put `stages` on the flow out of the latent compartment."
        raise InputError(
            f"`stages` on a flow of infection would divide the wait in {name}", fix=fix
        )
    if with_factor(flow.rate, element(model, flow.source), tree.ONE) is None:
        fix = f"Write it as a rate per head times {name}, such as sigma * {name}."
        raise InputError(f"a flow with stages must have {name} as a factor", fix=fix)
    if not _is_one_number(flow.stages, model):
        fix = "Use numbers and `scalar` parameters."
        raise InputError("the number of stages must be one number for the whole model", fix=fix)
    if name in model.besides_flows[0]:
        fix = "Write all its terms as flows, which say how they act on the stages."
        raise InputError(f"'{name}' has stages, so it cannot also have an equation", fix=fix)
    for other in earlier:
        if other.source and other.source.name == name and other.stages not in (None, flow.stages):
            fix = "Flows that end the same wait must have the same `stages`."
            raise InputError(f"'{name}' is given two different numbers of stages", fix=fix)


def _is_one_number(node: Expression, model: Model) -> bool:
    scalars = {name for name, own in model.parameters.items() if own.per == Per.SCALAR}
    plain = all(isinstance(x, tree.Number | tree.Symbol | tree.Call) for x in tree.walk(node))
    return plain and tree.names(node) <= scalars
