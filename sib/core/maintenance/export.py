"""All that the space holds of one subject, in a ZIP file of open formats."""

import json
import zipfile
from typing import IO
from urllib.parse import quote

import numpy as np
from pyoxigraph import NamedNode, RdfFormat

from ontology import PREFIXES
from sib.base.samples import Chunk, decode
from sib.core.storage.stores import Stores
from sib.core.writes.records import FILE


def export(stores: Stores, graph: str, output: IO[bytes]) -> None:
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("graph.ttl", "w", force_zip64=True) as file:
            stores.graph.store.dump(
                file, RdfFormat.TURTLE, from_graph=NamedNode(graph), prefixes=PREFIXES
            )
        streams = {
            f"signals/{number}.csv": stream
            for number, stream in enumerate(stores.signals.streams_in(graph), 1)
        }
        archive.writestr("signals.json", json.dumps(streams, indent=1))
        for name, stream in streams.items():
            with archive.open(name, "w", force_zip64=True) as file:
                for number, (_, block) in enumerate(stores.signals.blocks(stream)):
                    file.write(_csv(decode(stream, block), header=not number).encode())
        for key in stores.state.keys_in(graph):
            if key.startswith(FILE):
                name = quote(key.removeprefix(FILE), safe=" ").lstrip(".")
                archive.writestr(f"files/{name}", stores.state.get(key, graph) or b"")


def _csv(chunk: Chunk, *, header: bool) -> str:
    """Format samples as CSV with numbered columns.

    Names and unit are in the stream's description.
    """
    rows = chunk.values.reshape(len(chunk), -1).tolist()
    names = ["time", *(f"value {number}" for number in range(1, len(rows[0]) + 1))]
    times = np.datetime_as_string(chunk.times, timezone="UTC").tolist()
    lines = [",".join([time, *map(repr, row)]) for time, row in zip(times, rows, strict=True)]
    return "\n".join([",".join(names)] * header + lines) + "\n"
