"""Keeps a client with a limited grant from reaching other subjects through a device.

Readings follow their device's assignments, so to write either is to write for its holder.
"""

from collections.abc import Iterator
from datetime import datetime

from pyoxigraph import Literal, NamedNode, Quad

from ontology import SIB, SOSA, Assignment, Device, from_quads
from ontology.devices import device_id, names
from ontology.terms import INVENTORY_GRAPH, UNASSIGNED_GRAPH
from sib.base.rdf import TYPE, GraphName, Node, Term, named_node, text_of
from sib.core.grants import Role
from sib.core.writes.checks import mqtt_topics
from sib.core.writes.draft import Draft
from sib.errors import Conflict, Forbidden

_ASSIGNMENT, _SHARED = NamedNode(SIB.Assignment), NamedNode(SIB.SharedDevice)
_READINGS = {NamedNode(SOSA.Observation), NamedNode(SIB.Stream)}
_DEVICE, _KIND = NamedNode(SIB.device), NamedNode(SIB.deviceKind)
_DEVICE_LINKS = (_DEVICE, NamedNode(SOSA.madeBySensor))
_NAMES = (NamedNode(SIB.serialNumber), NamedNode(SIB.macAddress))
_UNASSIGNED, _INVENTORY = NamedNode(UNASSIGNED_GRAPH), NamedNode(INVENTORY_GRAPH)


def check(draft: Draft) -> None:
    waiting: dict[Node, None] = {
        named_node(stream): None
        for stream, chunks in draft.samples.items()
        if chunks[0][0] == UNASSIGNED_GRAPH
    }
    lost = {q.subject: q.object for q in draft.removed if q.object in (_ASSIGNMENT, _SHARED)}
    for node, graph in draft.resources:
        said = draft.describe(node, graph)
        kinds = {lost.get(node), *(quad.object for quad in said if quad.predicate == TYPE)}
        if _SHARED in kinds or (_ASSIGNMENT in kinds and draft.grant.role is Role.DEVICE):
            raise _refusal(draft, "say who has a device")
        if _ASSIGNMENT in kinds and said:
            _check_assignment(draft, node, said)
        # Clients find a device in whichever graph describes it.
        is_device = graph == _INVENTORY or NamedNode(SIB.Device) in kinds
        if is_device and (device := _device(draft, node, graph)):
            _check_new_device(draft, device)
        if graph == _UNASSIGNED:
            waiting[node] = None
    if not draft.grant.may_write(UNASSIGNED_GRAPH):
        _check_waiting(draft, list(waiting))


def _check_assignment(draft: Draft, node: Node, said: list[Quad]) -> None:
    try:
        own = from_quads(Assignment, text_of(node), said)
    except ValueError:
        return  # the shapes refuse it
    device = named_node(own.device)
    if any(_held_by_others(draft, known, own.start) for known in _known_as(draft, device)):
        raise _refusal(draft, "assign a device that someone else has had since")
    if (enrolled := _device(draft, device)) and any(
        _held_by_others(draft, other, own.start) for other in _sharing_topic(draft, enrolled)
    ):
        raise _refusal(draft, "assign a device that listens to the MQTT topic of someone else's")


def _check_new_device(draft: Draft, device: Device) -> None:
    """Refuse a device that would receive another device's readings, by name or by topic."""
    for name in names(device):
        for other in _known_as(draft, named_node(Device(id=name).iri)):
            if text_of(other) != device.iri and _device(draft, other):
                raise Conflict(f"another device is already known as {name!r}: check the number")
    if any(topic[0] in ("+", "#") for topic in mqtt_topics.filters_of(device)):
        raise _refusal(draft, "add a device whose MQTT topic starts with a wildcard: ask an admin")
    for other in _sharing_topic(draft, device):
        held = [each for each in _assignments(draft, other) if each.end is None]
        if not held or not all(draft.grant.may_write(each.graph) for each in held):
            raise _refusal(
                draft,
                "add a device that listens to another device's MQTT topic: "
                "give it a topic of its own, or ask an admin",
            )


def _held_by_others(draft: Draft, device: Term, since: datetime) -> bool:
    return any(
        not draft.grant.may_write(each.graph) and (not each.end or each.end > since)
        for each in _assignments(draft, device)
    )


def _sharing_topic(draft: Draft, device: Device) -> Iterator[Term]:
    """Yield the other devices that some MQTT message would reach as well as this one."""
    if own := mqtt_topics.filters_of(device):
        for quad in draft.find(_KIND, Literal("mqtt")):
            other = _device(draft, quad.subject)
            if other and other.iri != device.iri:
                theirs = mqtt_topics.filters_of(other)
                if any(mqtt_topics.overlap(left, right) for left in own for right in theirs):
                    yield quad.subject


def _device(draft: Draft, node: Term, graph: GraphName = _INVENTORY) -> Device | None:
    said = draft.describe(node, graph) if isinstance(node, NamedNode) else []
    try:
        return from_quads(Device, text_of(node), said) if said else None
    except ValueError:
        return None


def _check_waiting(draft: Draft, nodes: list[Node]) -> None:
    """Allow only new unassigned readings, of devices that no other subject has had."""
    if UNASSIGNED_GRAPH in {graph for _, graph in draft.state} or any(
        quad.graph_name == _UNASSIGNED and quad.predicate in (TYPE, *_DEVICE_LINKS)
        for quad in draft.removed
    ):
        raise _refusal(draft, "change what is unassigned, only add readings to it")
    devices: set[Term] = set()
    for node in nodes:
        said = draft.describe(node, _UNASSIGNED)
        named = {quad.object for quad in said if quad.predicate in _DEVICE_LINKS}
        kinds = {quad.object for quad in said if quad.predicate == TYPE}
        if not (named and kinds & _READINGS and kinds <= {*_READINGS, NamedNode(SIB.Summary)}):
            raise _refusal(draft, "write without a subject, except for a device's readings")
        devices |= named
    for device in devices:
        held = [a for known in _known_as(draft, device) for a in _assignments(draft, known)]
        if held and not any(draft.grant.may_write(each.graph) for each in held):
            raise _refusal(draft, f"write readings of {device}, which is someone else's")


def _known_as(draft: Draft, device: Term) -> Iterator[Term]:
    """Yield the device, and the enrolled ones whose serial number or MAC address is its id."""
    yield device
    name = Literal(device_id(text_of(device)))
    for predicate in _NAMES:
        yield from (q.subject for q in draft.find(predicate, name) if q.graph_name == _INVENTORY)


def _assignments(draft: Draft, device: Term) -> Iterator[Assignment]:
    for link in draft.find(_DEVICE, device):
        said = draft.describe(link.subject, link.graph_name)
        if any(quad.predicate == TYPE and quad.object == _ASSIGNMENT for quad in said):
            try:
                yield from_quads(Assignment, text_of(link.subject), said)
            except ValueError:
                continue


def _refusal(draft: Draft, action: str) -> Forbidden:
    return Forbidden(f"{draft.grant.name!r} is granted only some subjects, and may not {action}")
