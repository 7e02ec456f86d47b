"""From the `events` of a model file to checked `Event`s."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.model.events.event import Event
from epiphase.model.events.settings import EventSettings
from epiphase.model.expr import tree
from epiphase.model.expr.resolve import Formula, Resolver, per_of
from epiphase.model.expr.syntax import shorten
from epiphase.model.expr.tree import Call, Delayed, Expression, Per
from epiphase.model.file import ModelFile
from epiphase.model.indices.letters import check_letters, free_letters

#: (the key, the text, its place) -> a compartment's tree
_ValueOf = Callable[[str, str, Place], Expression]
_ORDERINGS = ("<", "<=", ">", ">=")


def read_events(file: ModelFile, resolver: Resolver, value_of: _ValueOf) -> tuple[Event, ...]:
    """The events of a model file. `value_of` reads an entry of `set` as it does an equation."""
    if file.settings.events and file.settings.theorem is not None:
        raise InputError(
            "a `theorem` cannot be checked in a model with `events`",
            file.document.place("theorem"),
            "Its Lyapunov functions are followed along the equations, and not across jumps. "
            "Remove one of the two.",
        )
    part, reader = file.document.part("events"), _Reader(file, resolver, value_of)
    return tuple(
        reader.event(settings, part.part(number) if isinstance(part.data, list) else part)
        for number, settings in enumerate(file.settings.events)
    )


def _require_present(node: Expression, subject: str, place: Place) -> None:
    if any(isinstance(part, Delayed) for part in tree.walk(node)):
        fix = "An event sees only the present state. Let a compartment follow the delayed term."
        raise InputError(f"{subject} uses delayed(...)", place, fix)


class _Reader:
    def __init__(self, file: ModelFile, resolver: Resolver, value_of: _ValueOf) -> None:
        self.file, self.resolver, self.value_of = file, resolver, value_of
        self.changing = {tree.T.name, *file.settings.compartments}

    def event(self, settings: EventSettings, document: Document) -> Event:
        values: dict[str, Expression] = {}
        for key, text in settings.set.items():
            place = document.place("set", key)
            if (name := self._compartment(key, place)) in values:
                raise InputError(f"the event sets '{name}' twice", place, "Keep one of them.")
            values[name] = self.value_of(key, text, place)
            _require_present(values[name], f"the new value of '{name}'", place)
        action = tuple(values.items())
        if settings.when is not None:
            place = document.place("when")
            condition = self._condition(settings.when, values, place)
            return Event(action, condition=condition, place=place)
        if settings.every is None:
            place = document.place("at")
            times = tuple(self._time(text, place) for text in settings.at or ())
            return Event(action, times, place=place)
        place = document.place("every")
        every = first = self._time(settings.every, place)
        if settings.first is not None:
            first = self._time(settings.first, document.place("first"))
        return Event(action, (first,), every, place=place)

    def _compartment(self, key: str, place: Place) -> str:
        name, compartments = key.partition("[")[0].strip(), self.file.settings.compartments
        if name not in compartments:
            fix = suggest(name, compartments) or f"Choose from: {', '.join(compartments)}."
            if name in self.resolver.scope.names or name in self.resolver.scope.definitions:
                fix = f"To switch {name}, make it a compartment whose equation is 0."
            cause = f"an event can set only compartments, and '{shorten(name)}' is none"
            raise InputError(cause, place, fix)
        if key != name and self.file.indices is None:
            fix = f"Write {name}; where(k == 1, new, {name}) changes one group alone."
            raise InputError(f"an event sets {name} in every group", place, fix)
        return name

    def _time(self, text: str, place: Place) -> Expression:
        node = self.resolver.resolve(Formula(text, place))
        if not self.changing.isdisjoint(tree.names(node)) or any(
            isinstance(part, Delayed) for part in tree.walk(node)
        ):
            fix = "Use numbers and `scalar` parameters. A condition goes under `when`."
            raise InputError("an event's time cannot depend on t or on the state", place, fix)
        if per_of(node) or free_letters(node):
            fix = (
                "Use numbers and `scalar` parameters. To act on one group, write "
                "where(k == 1, new, old) under `set`."
            )
            raise InputError("an event's time must be one number for the whole model", place, fix)
        return node

    def _condition(self, text: str, compartments: Iterable[str], place: Place) -> Expression:
        """Each value of the `compartments` that it sets must have a truth of its own."""
        node, file = self.resolver.resolve(Formula(text, place)), self.file
        _require_present(node, "the condition", place)
        for name in compartments:
            if file.indices is not None:
                own = file.indices.own_letters(file.over[name])
                check_letters(f"the condition for setting {name}", node, own, place)
            elif per_of(node) == Per.PAIR:
                cause = "the condition depends on the other group j outside any sum"
                raise InputError(cause, place, "Add up over j, as in sum(I[j]) > limit.")
            elif per_of(node) and name in file.over:
                cause = f"'{name}' is shared, but the condition for setting it differs by group"
                raise InputError(cause, place, "Add up over the groups, as in sum(I[j]) > limit.")
        if self.changing.isdisjoint(tree.names(node)):
            fix = "Compare a compartment with something, as in I > 0.01. A time goes under `at`."
            raise InputError("the condition never changes, so it cannot become true", place, fix)
        self._check_comparisons(node, place)
        return node

    def _check_comparisons(self, node: Expression, place: Place) -> None:
        match node:
            case _ if self.changing.isdisjoint(tree.names(node)):
                pass
            case Call("and" | "or" | "not", arguments):
                for argument in arguments:
                    self._check_comparisons(argument, place)
            case Call("==" | "!=" as sign):
                cause = f"a changing quantity is compared by {sign}, which no step would land on"
                raise InputError(cause, place, "Write > or <. A time goes under `at`.")
            case _ if not (isinstance(node, Call) and node.operation in _ORDERINGS):
                fix = "Write one such as I > 0.01; join several with `and` or `or`."
                raise InputError("the condition is not a comparison", place, fix)
