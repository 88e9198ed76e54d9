"""Adds, checks and removes a space's packs, and keeps the broker's own ontology in step."""

import asyncio
import logging
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

from pyoxigraph import Quad

from ontology.documents import use_packs
from ontology.terms import ONTOLOGY_GRAPH
from sib.base.rdf import GraphName, graph_key, named_node
from sib.core.auth.audit import Action
from sib.core.broker import Broker
from sib.core.change import Change
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.packs.pack import Pack, read_pack
from sib.core.packs.pack_set import PACKS, PackError, PackSet
from sib.core.packs.validators import faults_in
from sib.core.reasoning.explanations import Explainer, Explanation
from sib.core.reasoning.facts import Facts
from sib.core.reasoning.joins import Budget
from sib.core.reasoning.ledger import SETTLED
from sib.core.reasoning.owl import unsupported_axioms
from sib.core.reasoning.shacl import unsupported_shacl
from sib.core.writes.draft import Write
from sib.core.writes.overlay import Overlay
from sib.core.writes.pack_changes import ReplacePacks
from sib.core.writes.pack_effects import REVIEWER, CompiledPacks, compiled_packs
from sib.core.writes.pack_review import (
    Case,
    Finding,
    FinishReview,
    NoteFailedReview,
    Review,
    cases_in,
    find_objections,
    graphs_in_order,
    in_other_units,
    stored_findings,
)
from sib.errors import (
    BadInput,
    Conflict,
    LimitExceeded,
    NotFound,
    ShapeViolation,
    SibError,
    Unavailable,
)

T = TypeVar("T")
logger = logging.getLogger(__name__)

_MOST_FAULTS, _MOST_LISTED = 10, 100
_SCAN_S, _WRITE_S = 0.005, 0.05
"""How long the review keeps the event loop, and the writer, at a time."""
_MOST_CASES = 500
_PATIENCE_S = 60


@dataclass(frozen=True)
class Report:
    """What a pack does, or would do, to the stored data."""

    name: str
    replaces: bool
    violations: int
    warnings: int
    findings: list[Finding]
    """The first hundred, violations first."""
    added: bool = False
    settled: bool = False
    """Whether the stored data already has its conclusions. If not, they are being added."""


class PackService:
    """Create it on the event loop, once the broker is open."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._ready: CompiledPacks | None = None
        self._program = CompiledPacks(PackSet())
        self._reviewing: asyncio.Task[None] | None = None
        self._cases_at_once = 20
        self._observe_next, broker.writer.observe = broker.writer.observe, self._observe
        self._adopt()

    @property
    def current(self) -> PackSet:
        return self._program.packs

    @property
    def is_settled(self) -> bool:
        """Whether all stored data has been brought into line with the current packs."""
        state = self._broker.stores.state
        return not state.get(PACKS) or state.get(SETTLED) == self.current.revision.encode()

    def named(self, name: str) -> Pack:
        if pack := self.current.packs.get(name):
            return pack
        held = ", ".join(self.current.packs) or "none"
        raise NotFound(f"there is no pack {name[:80]!r}. The space has: {held}")

    async def add(
        self, turtle: str, grant: Grant, *, dry_run: bool = False, force: bool = False
    ) -> Report:
        """Add a pack, or replace the one with its IRI.

        Raises `ShapeViolation` if stored data breaks it, unless that is `force`d.
        """
        grant.require(Role.ADMIN)
        old, pack = self.current, await asyncio.to_thread(read_pack, turtle)
        namesake = old.packs.get(pack.name)
        if namesake and namesake.iri != pack.iri:
            raise Conflict(
                f"the name {pack.name!r} belongs to <{namesake.iri}>: to replace that pack use "
                "its IRI, and otherwise end yours with another word"
            )
        new = await asyncio.to_thread(_compile, old.with_pack(pack), "the pack cannot be used")
        objections = find_objections(self._broker.stores, self._broker._rules, old, new)
        violations, warnings, listed = await _in_thread(_summarise, objections)
        report = Report(pack.name, bool(namesake), violations, warnings, listed)
        if dry_run:
            return report
        if violations and not force:
            examples = "; ".join(
                f"{each.resource}: {each.message}" for each in listed[: min(violations, 5)]
            )
            raise ShapeViolation(
                f"the pack was not added, since stored data breaks it (violations: {violations}). "
                f"Correct the data or the pack, or force it. {examples}"
            )
        if violations:
            misread, _, listed = await _in_thread(
                _summarise, in_other_units(self._broker.stores, new.packs)
            )
            if misread:
                raise ShapeViolation(
                    "the pack cannot be forced, since stored values would be read in the wrong "
                    f"unit: convert or withdraw them. {listed[0].resource}: {listed[0].message}"
                )
        await self._replace(old, new, grant)
        return replace(report, added=True, settled=self.is_settled)

    async def remove(self, name: str, grant: Grant) -> None:
        grant.require(Role.ADMIN)
        old, new = self.current, self.current.without(self.named(name).name)
        await self._replace(
            old, await asyncio.to_thread(_compile, new, "another pack needs it"), grant
        )

    async def findings(self, grant: Grant) -> tuple[int, int, list[Finding]]:
        """Return the numbers of violations and warnings that the client may see, and the first."""
        grant.require_reader()
        found = (
            each for each in stored_findings(self._broker.stores) if grant.may_read(each.graph)
        )
        violations, warnings, listed = await _in_thread(_summarise, found)
        for graph in {each.graph for each in listed}:
            self._broker.audit.note_read(grant, graph)
        return violations, warnings, listed

    async def explain(
        self, resource: str, predicate: str | None, grant: Grant, *, grounds: bool = True
    ) -> list[Explanation]:
        """Explain the conclusions about a resource; or, with a predicate, each of its values."""
        grant.require_reader()
        stores, program = self._broker.stores, self._program
        pattern = (
            named_node(self._expanded(resource)),
            predicate and named_node(self._expanded(predicate)),
        )

        def explained() -> list[Explanation]:
            state = Overlay(stores)
            facts = Facts(stores.graph.store, state)
            explainer = Explainer(program, facts, state, Budget(self._broker.limits.query_seconds))
            quads: list[Quad] = [
                quad
                for quad in facts.match(pattern[0], pattern[1] or None, None, None)
                if grant.may_read(graph_key(quad.graph_name))
            ]
            if not quads:
                raise NotFound(f"nothing of this kind is known of {pattern[0]}")
            wanted = sorted(quads if predicate else filter(explainer.is_concluded, quads), key=str)
            return [explainer.explain(quad, grounds=grounds) for quad in wanted[:_MOST_LISTED]]

        explanations = await _in_thread(explained)
        for graph in {each.graph for each in explanations}:
            self._broker.audit.note_read(grant, graph)
        return explanations

    def _expanded(self, name: str) -> str:
        prefix, colon, rest = ("rdf:type" if name == "a" else name.strip("<>")).partition(":")
        return self.current.prefixes.get(prefix, prefix + colon) + rest

    async def _replace(self, old: PackSet, new: CompiledPacks, grant: Grant) -> None:
        self._ready = new
        await self._broker.write(Write([ReplacePacks(old, new.packs)], SYSTEM))
        self._broker.audit.note(grant.name, Action.CHANGED, ONTOLOGY_GRAPH)
        if self._reviewing:
            await asyncio.wait([self._reviewing], timeout=_PATIENCE_S)

    def _observe(self, changes: list[Change], own: bool) -> None:
        if any(
            (part := change.parts.get("")) and SETTLED in part.state and not part.state[SETTLED]
            for change in changes
        ):
            self._adopt()
        self._observe_next(changes, own)

    def _adopt(self) -> None:
        stores, before = self._broker.stores, self.current
        self._program, self._ready = compiled_packs(Overlay(stores), self._ready), None
        use_packs(pack.turtle for pack in self.current.packs.values())
        if self.current.revision != before.revision:  # a property may now be a vital sign
            stores.streams._known.clear()
            self._broker._applier.latest.review_all()
        if self._program.needs_sandbox:  # start it now, so that no write waits for that
            asyncio.get_running_loop().run_in_executor(None, self._program.sandbox.faults, [], [])
        if self._reviewing:
            self._reviewing.cancel()
        self._reviewing = None if self.is_settled else asyncio.create_task(self._review())

    async def _review(self) -> None:
        """Review all the data. Every broker of a cluster does, so it ends if any of them lives."""
        program = self._program
        while not self.is_settled:
            try:
                for graph in graphs_in_order(self._broker.stores):
                    await self._review_graph(program, graph)
                await self._broker.writer.write(Write([FinishReview(program.packs)], REVIEWER))
            except Conflict:  # the packs have changed again, or another broker wrote first
                await asyncio.sleep(1)
            except Unavailable as error:
                logger.warning("the packs cannot be applied to the stored data yet: %s", error)
                await asyncio.sleep(5)
            except Exception:  # `is_settled` stays False, and the next start tries again
                logger.exception("the packs could not be applied to the stored data")
                return

    async def _review_graph(self, program: CompiledPacks, graph: GraphName) -> None:
        cases: dict[Case, None] = {}
        await asyncio.sleep(0)
        resumed = time.monotonic()
        with closing(cases_in(program, Overlay(self._broker.stores), graph)) as found:
            for case in found:
                if case is not None:
                    cases[case] = None
                if len(cases) >= self._cases_at_once:
                    await self._decide(program, graph, list(cases))
                    cases, resumed = {}, time.monotonic()
                elif time.monotonic() - resumed > _SCAN_S:
                    await asyncio.sleep(_SCAN_S)
                    resumed = time.monotonic()
        if cases:
            await self._decide(program, graph, list(cases))

    async def _decide(self, program: CompiledPacks, graph: GraphName, cases: list[Case]) -> None:
        write, began = self._broker.writer.write, time.monotonic()
        try:
            await write(
                Write([Review(program, graph, cases, self._broker.limits.pause_seconds)], REVIEWER)
            )
        except (LimitExceeded, ShapeViolation, BadInput) as error:
            if len(cases) == 1:
                await write(Write([NoteFailedReview(graph, str(error))], REVIEWER))
            else:
                await self._decide(program, graph, cases[: len(cases) // 2])
                await self._decide(program, graph, cases[len(cases) // 2 :])
        is_quick = time.monotonic() - began < _WRITE_S
        size = self._cases_at_once * 2 if is_quick else self._cases_at_once // 2
        self._cases_at_once = min(max(size, 20), _MOST_CASES)


async def _in_thread(function: Callable[..., T], *arguments: object) -> T:
    """Run in a thread, and free there the store's iterators that an error's frames may hold."""

    def run() -> T:
        try:
            return function(*arguments)
        except SibError as error:
            traceback.clear_frames(error.__traceback__)
            raise

    return await asyncio.to_thread(run)


def _compile(packs: PackSet, refusal: str) -> CompiledPacks:
    """Validate and compile packs. Raises `BadInput` with the place of each fault."""
    if not (faults := faults_in(packs, unsupported_axioms, unsupported_shacl)):
        try:
            program = CompiledPacks(packs)
            if not (faults := program.faults_in_sandbox()):
                return program
        except PackError as error:
            faults = [str(error)]
    raise BadInput(f"{refusal}. {'; '.join(faults[:_MOST_FAULTS])}")


def _summarise(findings: Iterable[Finding]) -> tuple[int, int, list[Finding]]:
    """Return the numbers of violations and of other findings, and the first, violations first."""
    counts, firsts = [0, 0], (list[Finding](), list[Finding]())
    for finding in findings:
        kind = finding.severity != "violation"
        counts[kind] += 1
        if counts[kind] <= _MOST_LISTED:
            firsts[kind].append(finding)
    return counts[0], counts[1], (firsts[0] + firsts[1])[:_MOST_LISTED]
