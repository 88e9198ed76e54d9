"""A file that is cut short is refused, unless the part that is there is all there will be."""

from sib import BadInput, ReadOptions


def cut_short(how: str, options: ReadOptions, notes: list[str]) -> None:
    if options.extra.get("partial") != "yes":
        raise BadInput(
            f"it is cut short ({how}): copy it again, or read what is there with "
            "--option partial=yes"
        )
    notes.append(f"It is cut short ({how}), and was read as far as it goes.")
