"""The gateway service: follows the registry, runs its devices, and flushes on shutdown."""

import asyncio
import logging
import uuid
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from adapters.devices.ble.radio import Radio
from adapters.gateway.detectors import Detectors
from adapters.gateway.links import Links
from adapters.gateway.recorder import Recorder
from adapters.gateway.registry import Registry
from ontology.documents import use_packs
from sib import Client, SibError, Spool, Unavailable
from sib.packs import load_packs

logger = logging.getLogger(__name__)
_FETCH_TIMEOUT_S = 20.0
_LAST_DELIVERY_S = 2.0


class Gateway:
    """Runs the devices of `subjects`, or of all subjects that the credential is granted."""

    def __init__(
        self,
        sib: Client,
        folder: Path,
        *,
        subjects: Collection[str] = (),
        mqtt_url: str | None = None,
        detectors: Detectors | None = None,
        radio: Radio | None = None,
        refresh_s: float = 5.0,
    ) -> None:
        self._sib = sib
        self._folder = folder
        self._cache = folder / "registry.json"
        self._subjects = subjects
        self._mqtt_url = mqtt_url
        self._detectors = detectors
        self._radio = radio or Radio()
        self._refresh_s = refresh_s
        self._packs_revision = ""
        self._last_problem: str | None = None

    async def run(self) -> None:
        """Run until cancelled."""
        async with Spool(self._folder, self._sib) as spool:
            recorder = Recorder(self._folder, spool, self._detectors)
            low_latency = self._detectors is not None
            links = Links(
                recorder,
                self._radio,
                self._mqtt_url,
                self._session(),
                self._folder,
                low_latency=low_latency,
            )
            recording = asyncio.create_task(recorder.run())
            try:
                await self._follow(recorder, links, spool, recording)
            finally:
                await links.close()
                recorder.close()
                await asyncio.wait([recording], timeout=10)
                recording.cancel()
                with suppress(TimeoutError):
                    await asyncio.wait_for(spool.drain(), _LAST_DELIVERY_S)

    async def _follow(
        self, recorder: Recorder, links: Links, spool: Spool, recording: "asyncio.Task[None]"
    ) -> None:
        known, confirmed = Registry.load(self._cache), False
        if known is not None:
            use_packs(known.packs)
            recorder.registry = known.only(self._subjects)
            await links.update()
        while not recording.done():
            fetched = await self._fetch(required=known is None)
            if fetched is not None and (fetched != known or not confirmed):
                known, confirmed = fetched, True
                recorder.registry = fetched
                self._announce(fetched)
                try:
                    await asyncio.to_thread(fetched.save, self._cache)
                    await spool.retry()  # an assignment or a grant may have been put right
                except (OSError, Unavailable) as error:
                    logger.error("%s cannot be written: %s", self._folder, error)
            if known is not None:
                await links.update()
            await asyncio.wait([recording], timeout=self._refresh_s)
        recording.result()

    async def _fetch(self, *, required: bool) -> Registry | None:
        """Fetch the registry, or return None on failure.

        If it is `required` (a first start, with no cache) a refusal is raised, since someone is
        there to see it.
        """
        try:
            async with asyncio.timeout(_FETCH_TIMEOUT_S):
                self._packs_revision = await load_packs(self._sib, self._packs_revision)
                fetched = await Registry.fetch(self._sib)
        except (SibError, TimeoutError) as error:
            if required and not isinstance(error, Unavailable | TimeoutError):
                raise
            if (problem := str(error) or "the broker does not answer") != self._last_problem:
                doing = (
                    "waiting for the registry" if required else "continuing with the saved registry"
                )
                logger.warning("%s: %s", doing, problem)
            self._last_problem = problem
            return None
        self._last_problem = None
        return fetched.only(self._subjects)

    def _announce(self, registry: Registry) -> None:
        for subject in set(self._subjects) - registry.zones.keys():
            logger.error("%r is not enrolled, or not granted to this credential", subject)
        if not registry.present():
            logger.warning("no subject of this gateway has a device yet: see `sib devices assign`")

    def _session(self) -> str:
        path = self._folder / "mqtt-session"
        if not (path.exists() and path.read_text()):
            path.write_text(f"sib{uuid.uuid4().hex[:20]}")
        return path.read_text()
