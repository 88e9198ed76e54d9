"""Adds, excludes and deletes gaugings."""

import hashlib
import re
from collections.abc import Sequence

from ontology import Iri
from ontology.rivers import Gauging, GaugingExclusion, GaugingPhoto
from sib import BadInput, Client, LimitExceeded, NotFound

MAX_PHOTOS, MAX_PHOTO_BYTES = 10, 15 << 20
_PICTURES = {
    "jpeg": rb"\xff\xd8\xff",
    "png": rb"\x89PNG",
    "webp": rb"RIFF....WEBP",
    "heic": rb"....ftyp(heic|heix|mif1)",
}


def picture_format(content: bytes) -> str | None:
    return next((name for name, mark in _PICTURES.items() if re.match(mark, content, re.S)), None)


async def add(sib: Client, gauging: Gauging, photos: Sequence[bytes]) -> None:
    if len(photos) > MAX_PHOTOS or any(len(each) > MAX_PHOTO_BYTES for each in photos):
        raise LimitExceeded(f"a gauging takes {MAX_PHOTOS} photos of 15 MiB: send fewer or smaller")
    batch = sib.batch()
    batch.publish(gauging)
    for number, content in enumerate(photos, 1):
        if (kind := picture_format(content)) is None:
            raise BadInput(f"photo {number} is not a JPEG, PNG, WebP or HEIC picture")
        digest = hashlib.sha256(gauging.iri.encode() + content).hexdigest()[:20]
        photo = GaugingPhoto(
            subject=gauging.subject, gauging=gauging.iri, file=f"gaugings/{digest}.{kind}"
        )
        batch.attach(gauging.subject, photo.file, content)
        batch.publish(photo)
    await batch.commit()


async def exclude(sib: Client, station: str, iri: str, by: str, *, excluded: bool) -> None:
    exclusion = GaugingExclusion(subject=station, gauging=await _known(sib, station, iri), by=by)
    await (sib.publish(exclusion) if excluded else sib.withdraw(exclusion.iri))


async def delete(sib: Client, station: str, iri: str) -> None:
    gauging, batch = await _known(sib, station, iri), sib.batch()
    batch.withdraw(gauging, GaugingExclusion(subject=station, gauging=gauging).iri)
    for photo in await sib.records(GaugingPhoto, subject=station, gauging=gauging):
        batch.withdraw(photo.iri)
        batch.attach(station, photo.file, None)
    await batch.commit()


async def _known(sib: Client, station: str, iri: str) -> Iri:
    gauging = await sib.get(Gauging, iri)
    if gauging is None or gauging.subject != station:
        raise NotFound(f"the station {station!r} has no such gauging")
    return gauging.iri
