"""Options that the seismic analyses share."""

from sib import BadInput


def parse_numbers(text: str, option: str, example: str, count: int | None = None) -> list[float]:
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or count not in (None, len(values)):
        raise BadInput(f"{option} {text!r} must look like {example}")
    return values
