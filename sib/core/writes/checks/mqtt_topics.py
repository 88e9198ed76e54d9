"""Works out whether two MQTT devices listen to a common topic."""

from itertools import zip_longest

from ontology import Device
from ontology.devices import names

TopicFilter = list[str]
"""An MQTT topic filter, split into its levels."""


def filters_of(device: Device) -> list[TopicFilter]:
    """Return the filters whose messages are credited to the device: one for each of its names."""
    connection = device.connection if isinstance(device.connection, dict) else {}
    topic = connection.get("topic")
    if device.kind != "mqtt" or not isinstance(topic, str):
        return []
    levels = topic.split("/")
    if levels[0] == "$share":  # $share/GROUP/FILTER receives what FILTER does
        levels = levels[2:] or ["#"]
    return [[name if level == "{device}" else level for level in levels] for name in names(device)]


def overlap(left: TopicFilter, right: TopicFilter) -> bool:
    """Return whether some topic matches both filters."""
    for ours, theirs in zip_longest(left, right):
        if "#" in (ours, theirs):
            return True
        if None in (ours, theirs) or (ours != theirs and "+" not in (ours, theirs)):
            return False
    return True
