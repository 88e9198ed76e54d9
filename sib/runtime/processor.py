"""Declares a knowledge processor: a name, parameters, and a few short functions."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from ontology import Iri, Record, Stream
from ontology.mapping import predicates, term_for
from sib.base.samples import Chunk
from sib.client.binding import bind
from sib.client.client import Client
from sib.client.rows import Changes
from sib.errors import BadInput
from sib.runtime.context import Context
from sib.runtime.definition import Definition, TimerHandler, Trigger

R = TypeVar("R", bound=Record)
H = TypeVar("H", bound=Callable[..., Awaitable[None]])
RecordHandler = Callable[[Context, R], Awaitable[None]]
RowsHandler = Callable[[Context, Changes], Awaitable[None]]
SamplesHandler = Callable[[Context, Stream, Chunk], Awaitable[None]]


class Processor:
    """A knowledge processor: handlers that receive each subject's events in order, exactly once.

    A handler is an `async def` whose first argument is a `Context`. Its name identifies its
    trigger in the broker, so a renamed handler counts as new. With `history`, a new handler first
    gets what is already in the space, with the origin `replay`; so does every such handler when
    the parameters change.

    Args:
        name: Lower-case letters, digits and hyphens.
        description: What it does, for the console.
        parameters: Its parameters, with their defaults.
        check: Called with the parameters at the start. It raises `BadInput` if they are wrong.
        per_subject: False gives all subjects one order and one state, for network-wide results.

    Example:
        >>> counter = Processor("counter", parameters={"above": 100})
        >>> @counter.on_records(Observation, observed_property=SIB.HeartRate)
        ... async def count(kp, reading):
        ...     if reading.value > kp.parameters["above"]:
        ...         kp.state["high"] = kp.state.get("high", 0) + 1
        >>> counter.parameters_with({"above": 120})
        {'above': 120}
    """

    def __init__(
        self,
        name: str,
        *,
        description: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        check: Callable[[Mapping[str, Any]], object] | None = None,
        per_subject: bool = True,
    ) -> None:
        self.name = name
        self.description = description
        self.parameters = dict(parameters or {})
        self.per_subject = per_subject
        self._check = check
        self._triggers: dict[str, Trigger] = {}
        self._timer: TimerHandler | None = None

    def on_records(
        self,
        kind: type[R],
        /,
        *,
        history: bool = True,
        withdrawals: bool = False,
        without: type[Record] | None = None,
        **where: object,
    ) -> Callable[[RecordHandler[R]], RecordHandler[R]]:
        """Register `handler(kp, record)` for new and changed records, except the processor's own.

        Args:
            kind: The record class.
            history: Whether to start with the records that already exist.
            withdrawals: Whether to call it for removed records too, with `kp.withdrawn` set.
            without: A subclass to leave out, such as `Summary`.
            **where: The value that a field must equal, or a tuple of allowed values.

        Raises:
            TypeError: The handler is not an `async def`.
            ValueError: The processor has another handler of that name.
        """
        wanted = {}
        for name, value in where.items():
            terms = [
                term_for(kind, name, v) for v in (value if isinstance(value, tuple) else (value,))
            ]
            wanted[str(predicates(kind)[name])] = sorted(terms)
        spec = {
            "kind": "records",
            "class": str(kind.rdf_types[0]),
            "where": wanted,
            "history": history,
        }
        if without is not None:
            spec["without"] = str(without.rdf_types[0])
        return lambda handler: self._add(handler, Trigger(spec, handler, kind, withdrawals))

    def on_rows(self, sparql: str, *, history: bool = True) -> Callable[[RowsHandler], RowsHandler]:
        """Register `handler(kp, changes)` for each change in a SELECT's answer.

        Args:
            sparql: The query. Its variable `?subject` says whose row it is.
            history: Whether to start with the rows that already exist.
        """
        spec = {"kind": "rows", "query": sparql, "history": history}
        return lambda handler: self._add(handler, Trigger(spec, handler))

    def on_samples(
        self, *selection: str, history: bool = True
    ) -> Callable[[SamplesHandler], SamplesHandler]:
        """Register `handler(kp, stream, chunk)` for new samples.

        Args:
            *selection: The streams' observed properties, or one SELECT of `?stream`.
            history: Whether to start with the samples that are already stored.
        """
        if all(isinstance(each, Iri) for each in selection):
            test = " || ".join(bind("?p = $wanted", {"wanted": each}) for each in selection)
            described = "GRAPH ?g { ?stream sib:property ?p ; sib:subject ?g }"
            query = f"SELECT ?stream {{ {described} FILTER({test}) }}"
        else:
            (query,) = selection
        spec = {"kind": "samples", "query": query, "history": history}
        return lambda handler: self._add(handler, Trigger(spec, handler))

    def on_timer(self, handler: TimerHandler) -> TimerHandler:
        """Register `handler(kp, name)` for the timers set with `Context.set_timer`."""
        self._timer = handler
        return handler

    async def serve(
        self,
        client: Client,
        parameters: Mapping[str, Any] | None = None,
        *,
        worker: str | None = None,
    ) -> None:
        """Run the processor until cancelled.

        Args:
            client: Give it `patience_s=None`, so that it survives any outage.
            parameters: Values to use in place of the defaults.
            worker: A stable id. A worker that restarts with it resumes its subjects at once.

        Raises:
            BadInput: A parameter or a trigger is wrong.
            Conflict: Other workers of this processor run with other parameters.
        """
        from sib.runtime.runner import Runner

        definition = Definition(
            self.name, self.description, self.per_subject, self._triggers, self._timer
        )
        await Runner(definition, client, self.parameters_with(parameters or {}), worker).run()

    def parameters_with(self, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """Return the default parameters, overridden by `chosen`.

        Raises:
            BadInput: A name is unknown, a value has the wrong type, or `check` refuses them.
        """
        for name, value in chosen.items():
            if name not in self.parameters:
                raise BadInput(
                    f"the processor {self.name!r} has no parameter {name!r}; "
                    f"it has: {', '.join(self.parameters) or 'none'}"
                )
            default = self.parameters[name]
            if default is not None and _kind(value) is not _kind(default):
                raise BadInput(f"{self.name}.{name} cannot be {value!r}: give one like {default!r}")
        parameters = {**self.parameters, **chosen}
        if self._check:
            self._check(parameters)
        return parameters

    def run(self, url: str | Sequence[str] | None = None, *, token: str | None = None) -> None:
        """Run the processor until Ctrl-C. `url` and `token` are those of `Client`."""

        async def main() -> None:
            async with Client(url, token=token, patience_s=None) as client:
                await self.serve(client)

        with suppress(KeyboardInterrupt):
            asyncio.run(main())

    def _add(self, handler: H, trigger: Trigger) -> H:
        if not inspect.iscoroutinefunction(trigger.handler):
            raise TypeError(f"{handler.__name__} must be an `async def`")
        if handler.__name__ in self._triggers:
            raise ValueError(f"{self.name!r} already has a handler named {handler.__name__}")
        self._triggers[handler.__name__] = trigger
        return handler


def _kind(value: object) -> type:
    return {int: float, tuple: list}.get(type(value), type(value))
