"""The policy for truncated files."""

from sib import BadInput, ReadOptions


def handle_truncation(how: str, options: ReadOptions, notes: list[str]) -> None:
    """Refuse a truncated file, or only add a note if the user gave `--option partial=yes`."""
    if options.extra.get("partial") != "yes":
        raise BadInput(
            f"it is cut short ({how}): copy it again, or read what is there with "
            "--option partial=yes"
        )
    notes.append(f"It is cut short ({how}), and was read as far as it goes.")
