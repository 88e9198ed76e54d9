"""Replays the Oaxaca earthquake of 2020 from OpenEEW's sensors, and gives the warning times."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from math import inf
from pathlib import Path

import numpy as np

from benchmarks.harness import sibilla
from benchmarks.seismic_accuracy import seismic_folder
from kps.common.timing import SECOND, to_datetime, to_micros
from kps.seismic.common.instruments import instruments
from ontology import Alarm, Origin, Point, Station
from ontology.seismic import Earthquake
from sib import ReadOptions
from sib.base.samples import between
from sib.files import replaying
from tests.support.seismic import recordings
from tests.support.server import Server

ORIGIN = datetime(2020, 6, 23, 15, 29, 3, tzinfo=UTC)
EPICENTRE = Point(latitude=15.784, longitude=-96.12)
PACKET_S = 1.022


async def play(server: Server, paths: list[Path]) -> None:
    """Second by second around the alert, so that a busy machine cannot blur its time."""
    async with server.client() as sib:
        whole, _ = await replaying.load(sib, paths, ReadOptions(others=tuple(paths)), None)
        for first, last in pairwise([-300, 0, *range(7, 25), 400]):
            period = [to_micros(ORIGIN) + each * SECOND for each in (first, last)]
            chunks = [part for chunk in whole.chunks if len(part := between(chunk, *period))]
            await replaying.play(sib, replace(whole, timed=[], chunks=chunks), inf, Origin.REPLAY)
            server.settle("onsite-warning")
            server.settle("network-warning")


def main() -> None:
    folder = seismic_folder() / "mems_openeew_2020"
    paths = [*sorted(folder.glob("*/*.jsonl")), folder / "device_locations.json"]
    with sibilla("--kp", "onsite-warning", "--kp", "network-warning") as server:
        server.settle("onsite-warning", "network-warning")
        asyncio.run(play(server, paths))
        alarms, quakes = server.sib.records(Alarm), server.sib.records(Earthquake)
        places = {station.id: station.position for station in server.sib.records(Station)}
    for alarm in alarms:
        print(f"{(alarm.start - ORIGIN).total_seconds():+7.1f} s  {alarm.kind}: {alarm.message}")
    for quake in quakes:
        print(f"Located {quake.epicentre.distance_m(EPICENTRE) / 1000:.0f} km from the epicentre")
    alert = next(alarm for alarm in alarms if alarm.kind == "earthquake")
    print(f"Warning before the peak, less {PACKET_S} s for the deciding packet to fill:")
    for each in instruments(recordings(paths)):
        strongest = max(each.traces, key=lambda trace: np.abs(trace.values).max())
        peak = to_datetime(strongest.micros[np.abs(strongest.values).argmax()])
        km = places[each.code].distance_m(EPICENTRE) / 1000
        warning_s = (peak - alert.start).total_seconds() - PACKET_S
        print(f"  {each.code} at {km:3.0f} km: {warning_s:5.1f} s")


if __name__ == "__main__":
    main()
