"""A request's headers, for the busiest routes: Starlette's own take ten times as long to read."""

from starlette.requests import HTTPConnection


def header(connection: HTTPConnection, name: bytes) -> str | None:
    """Its first value. `name` is in lower case."""
    value: bytes
    for key, value in connection.scope["headers"]:
        if key == name:
            return value.decode("latin-1")
    return None
