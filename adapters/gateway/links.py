"""Keeps one link running for each device that the home has now."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from adapters.devices import connections
from adapters.devices.aandd import link as aandd
from adapters.devices.ble import link as ble
from adapters.devices.ble.radio import Radio
from adapters.devices.mqtt import link as mqtt
from adapters.devices.mqtt.mapping import Mapping
from adapters.devices.nonin import link as nonin
from adapters.devices.zephyr import link as zephyr
from adapters.gateway.recorder import Recorder
from ontology import Device
from sib import BadInput

logger = logging.getLogger(__name__)
Run = Callable[[], Coroutine[Any, Any, None]]


class Links:
    """Starts and stops device links to match the registry.

    With `low_latency`, straps also send acceleration, and each packet is delivered at once.
    """

    def __init__(
        self,
        recorder: Recorder,
        radio: Radio,
        mqtt_url: str | None,
        session: str,
        folder: Path,
        *,
        low_latency: bool,
    ) -> None:
        self._recorder = recorder
        self._radio = radio
        self._low_latency = low_latency
        self._mqtt = (
            mqtt.Link(mqtt_url, session, folder, recorder, self._identify) if mqtt_url else None
        )
        self._running: dict[str, asyncio.Task[None]] = {}
        """Keyed by the link's settings, so that a change restarts only that link."""
        self._reported: dict[str, str] = {}

    async def update(self) -> None:
        wanted: dict[str, Run] = {"mqtt": self._mqtt.run} if self._mqtt else {}
        mappings, states = [], {}
        for device in self._recorder.registry.present():
            try:
                if device.kind in connections.KINDS:
                    connection = connections.connection_of(device)
                    if not isinstance(connection, Mapping):
                        wanted.update([self._link(device, connection)])
                    elif self._mqtt:
                        mappings.append((device, connection))
                    else:
                        raise BadInput("give its MQTT broker with --mqtt")
                    states[device.id] = ""
            except BadInput as error:
                states[device.id] = str(error)
        self._report(states)
        if self._mqtt:
            self._mqtt.follow(mappings)
        await self._stop([k for k, task in self._running.items() if k not in wanted or task.done()])
        for key in wanted.keys() - self._running.keys():
            self._running[key] = asyncio.create_task(wanted[key]())

    async def close(self) -> None:
        await self._stop(list(self._running))

    async def _stop(self, keys: list[str]) -> None:
        tasks = [self._running.pop(key) for key in keys]
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                logger.error("a link failed", exc_info=outcome)

    def _link(self, device: Device, connection: object) -> tuple[str, Run]:
        sink, zone = self._recorder, self._recorder.zone(device)
        key = f"{device} {zone}"
        match connection:
            case connections.Ble(user=user, consent_code=code):
                return key, ble.Link(device, sink, self._radio, user=user, consent_code=code).run
            case connections.Nonin(port=port, format=number):
                return key, nonin.Link(device, sink, port, number).run
            case connections.AandD(port=port):
                return f"aandd {port}", aandd.Link(port, sink, self._identify).run
        assert isinstance(connection, connections.Zephyr)
        streams = dict.fromkeys([*connection.streams, *["acceleration"] * self._low_latency])
        deliver = partial(sink.stream, device)
        strap = zephyr.Link(
            connection.port, deliver, zone=zone, streams=streams, low_latency=self._low_latency
        )
        return key, strap.run

    def _identify(self, *names: str) -> Device:
        return self._recorder.registry.identify(*names)

    def _report(self, states: dict[str, str]) -> None:
        for device, problem in states.items() - self._reported.items():
            if problem:
                logger.error("%s cannot be run: %s", device, problem)
            else:
                logger.info("listening for %s", device)
        for device in self._reported.keys() - states.keys():
            logger.info("%s is no longer assigned to this gateway", device)
        self._reported = states
