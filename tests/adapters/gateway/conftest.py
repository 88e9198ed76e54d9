import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

from adapters.gateway.service import Gateway
from ontology import Assignment, Device, Observation, Patient, Stream
from tests.support.credentials import new_token
from tests.support.running import until


class Home:
    """A patient in Rome, whose gateway has a credential of the role `device` for just them."""

    def __init__(self, server, subject, folder):
        self.server, self.subject, self.folder = server, subject, folder
        self.sib = server.sib
        self.sib.publish(Patient(id=subject, name="A name", time_zone="Europe/Rome"))
        self.token = new_token(server, "device", subject)

    def give(self, name, **fields):
        device = Device(id=f"{name}-{self.subject}", **fields)
        start = datetime.now(UTC) - timedelta(days=30)
        self.sib.publish(device, Assignment(subject=self.subject, device=device.iri, start=start))
        return device

    @asynccontextmanager
    async def gateway(self, **options):
        async with self.server.client(self.token, patience_s=0) as sib:
            task = asyncio.create_task(Gateway(sib, self.folder, refresh_s=0.2, **options).run())
            try:
                yield
            finally:
                task.cancel()
                await asyncio.wait([task])
                assert task.cancelled(), task.exception()

    async def readings(self, count, observed, **where):
        where = {"subject": self.subject, "derived_from": None, **where}

        async def enough():
            found = self.sib.records(Observation, observed_property=observed, **where)
            return len(found) >= count and found

        return await until(enough)

    async def samples(self, count, observed):
        async def enough():
            streams = self.sib.records(Stream, subject=self.subject, observed_property=observed)
            values = [v for stream in streams for v in self.sib.signal(stream.iri).values.tolist()]
            return len(values) >= count and values

        return await until(enough)


@pytest.fixture
def home(broker, subject, tmp_path):
    return Home(broker, subject, tmp_path / "gateway")


@pytest.fixture
def home_with_own_broker(serve, subject, tmp_path):
    return Home(serve("--kp", "none"), subject, tmp_path / "gateway")
