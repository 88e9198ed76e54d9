import asyncio
import time

import pytest

from adapters.devices.zephyr.link import LIFE_SIGN, Link, switch
from adapters.simulators.zephyr import summary_frame
from ontology import SIB
from sib import to_datetime
from tests.support.running import until
from tests.support.terminal import Terminal


@pytest.mark.parametrize("clock_is_set", [True, False])
async def test_the_link_enables_greets_reconnects_and_stops(tmp_path, monkeypatch, clock_is_set):
    monkeypatch.setattr("adapters.devices.zephyr.link._LIFE_SIGN_EVERY_S", 0.1)
    port, signals, now = tmp_path / "port", [], int(time.time())
    clock = now if clock_is_set else 946_684_800

    async def arrives(rate):
        async def arrived():
            return [s for s in signals if s.observed_property == SIB.HeartRate and rate in s.values]

        return (await until(arrived))[0]

    strap = Terminal(port)
    linked = asyncio.create_task(Link(str(port), signals.extend).run())
    await strap.hears(switch("summary", True).encode())
    strap.send(summary_frame(clock, 70, 12, 0))
    assert to_datetime((await arrives(70)).times[0]).timestamp() == pytest.approx(now, abs=30)
    await strap.hears(LIFE_SIGN.encode())
    strap.close()
    strap = Terminal(port)
    await strap.hears(switch("summary", True).encode())
    strap.send(summary_frame(clock + 5, 80, 12, 0))
    assert len((await arrives(80)).gaps) == 1
    linked.cancel()
    await strap.hears(switch("summary", False).encode())
    await asyncio.gather(linked, return_exceptions=True)
    strap.close()
