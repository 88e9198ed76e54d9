"""Says why a message failed, in fixed words and codes, since Apprise's own quote secrets."""

import logging
import re
from collections.abc import Iterable

_CAUSES = {
    r"error=(\d{3,6})\b": "the service answered with error {}",
    r"\((5(?:30|34|35)), b": "the mail server refused the login with code {}",
    r"(?:\(|refused: )([45]\d\d),? b": "the mail server refused it with code {}",
    r"certificate": "the service's certificate is not trusted",
    r"\bSSL|TLS": "no secure connection could be made",
    r"resolve|name or service|name resolution|getaddrinfo|nodename": "the host's name is unknown",
    r"connection refused|actively refused": "the connection was refused",
    r"timed out|timeout": "the service did not answer in time",
    r"unreachable|no route": "the network is unreachable",
    r"connection": "the connection failed",
}


def cause_in(records: Iterable[logging.LogRecord]) -> str:
    """Return the most specific cause that Apprise's log of one attempt shows."""
    lines = ((record.levelno, record.getMessage()) for record in records)
    said = "\n".join(
        line for level, line in lines if level >= logging.WARNING or "Exception" in line[:30]
    )
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, said, re.I):
            return cause.format(*found.groups())
    return "the service did not take it"
