"""The demo's three patients. Whichever simulator starts first enrols them."""

from ontology import Patient, Point

ZONE = "Europe/Rome"
_HOMES = {"a": (43.616, 13.519), "b": (43.714, 13.218), "c": (43.523, 13.244)}

PATIENTS = {
    letter: Patient(
        id=f"demo-{letter}",
        name=f"Simulated patient {letter.upper()}",
        position=Point(latitude=latitude, longitude=longitude),
        time_zone=ZONE,
    )
    for letter, (latitude, longitude) in _HOMES.items()
}
