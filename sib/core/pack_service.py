"""Adds, checks and removes a space's packs, and keeps the broker's own ontology in step."""

import asyncio
from dataclasses import dataclass, replace

from pyoxigraph import NamedNode

from ontology import QUDT, SIB, SOSA
from ontology.documents import use_packs
from sib.base.rdf import graph_key, text_of
from sib.core.broker import Broker
from sib.core.change import Change
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.packs.pack import Pack, read_pack
from sib.core.packs.pack_set import PACKS, PackSet
from sib.core.packs.validators import faults_in
from sib.core.writes.draft import Write
from sib.core.writes.pack_changes import ReplacePacks
from sib.errors import BadInput, Conflict, NotFound, ShapeViolation

_MOST_FAULTS, _MOST_LISTED = 10, 100


@dataclass(frozen=True)
class Finding:
    """Something in the stored data that a pack objects to."""

    graph: str
    resource: str
    severity: str
    message: str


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


class PackService:
    """Create it on the event loop, once the broker is open."""

    def __init__(self, broker: Broker) -> None:
        self.current = PackSet()
        self._broker = broker
        self._observe_next, broker.writer.observe = broker.writer.observe, self._observe
        self._adopt()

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
        new = old.with_pack(pack)
        await self._validate(new, "the pack cannot be used")
        found = await asyncio.to_thread(self._findings, new)
        violations = [each for each in found if each.severity == "violation"]
        listed = violations + [each for each in found if each.severity != "violation"]
        counts = len(violations), len(found) - len(violations)
        report = Report(pack.name, bool(namesake), *counts, listed[:_MOST_LISTED])
        if dry_run:
            return report
        if violations and not force:
            examples = "; ".join(f"{each.resource}: {each.message}" for each in violations[:5])
            raise ShapeViolation(
                f"the pack was not added, since stored data breaks it (violations: {counts[0]}). "
                f"Correct the data or the pack, or force it. {examples}"
            )
        await self._replace(old, new)
        return replace(report, added=True)

    async def remove(self, name: str, grant: Grant) -> None:
        grant.require(Role.ADMIN)
        old, new = self.current, self.current.without(self.named(name).name)
        await self._validate(new, "another pack needs this one")
        await self._replace(old, new)

    async def _validate(self, packs: PackSet, refusal: str) -> None:
        if faults := await asyncio.to_thread(faults_in, packs):
            raise BadInput(f"{refusal}. {'; '.join(faults[:_MOST_FAULTS])}")

    async def _replace(self, old: PackSet, new: PackSet) -> None:
        await self._broker.write(Write([ReplacePacks(old, new)], SYSTEM))

    def _findings(self, packs: PackSet) -> list[Finding]:
        store, found = self._broker.stores.graph.store, []
        for declared in packs.using(QUDT.hasUnit):
            for link in (SOSA.observedProperty, SIB.property):
                for use in store.quads_for_pattern(None, NamedNode(link), declared.subject):
                    units = store.quads_for_pattern(use.subject, declared.predicate, None)
                    if any(unit.object != declared.object for unit in units):
                        message = f"it is not in {packs.shown(declared.object)}"
                        where = graph_key(use.graph_name), text_of(use.subject)
                        found.append(Finding(*where, "violation", message))
        return found

    def _observe(self, changes: list[Change], own: bool) -> None:
        if any((part := change.parts.get("")) and PACKS in part.state for change in changes):
            self._adopt()
        self._observe_next(changes, own)

    def _adopt(self) -> None:
        stores, before = self._broker.stores, self.current
        self.current = PackSet.decode(stores.state.get(PACKS))
        use_packs(pack.turtle for pack in self.current.packs.values())
        if self.current.revision != before.revision:  # a property may now be a vital sign
            stores.streams._known.clear()
            self._broker._applier.latest.review_all()
