"""`sib notify-test`."""

import typer

from sib.options import printable


def notify_test() -> None:
    """Send a test message to each of the notifier's recipients."""
    from kps.platform.notifier.recipients import load_recipients
    from kps.platform.notifier.sending import send
    from ontology import Severity
    from sib import BadInput

    recipients, failed = load_recipients(), False
    if not recipients:
        raise BadInput("nobody would be paged: set $SIB_NOTIFY or $SIB_NOTIFY_FILE")
    for name, recipient in recipients.items():
        test = ("TEST: Sibilla", "This is a test, not an alarm.", Severity.MINOR)
        cause = send(recipient.url, *test).cause
        failed |= cause is not None
        print(f"{printable(name)}: {f'not sent: {cause}' if cause else 'sent'}")
    if failed:
        raise typer.Exit(1)
