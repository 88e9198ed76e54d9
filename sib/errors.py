"""The errors that a caller can act on. The broker raises them, and the client raises them again.

SibError
  BadInput         400
  Unauthenticated  401
  Forbidden        403
  NotFound         404
  Conflict         409
  LimitExceeded    413
  ShapeViolation   422
  Unavailable      503
"""

from typing import ClassVar


class SibError(Exception):
    """The base of Sibilla's errors. The message names the cause and the fix."""

    code: ClassVar[str] = "error"
    status: ClassVar[int] = 500


class BadInput(SibError):
    """A request, a file or a value cannot be understood."""

    code = "invalid_request"
    status = 400


class Unauthenticated(SibError):
    """The credential is missing, wrong, expired or revoked."""

    code = "invalid_grant"
    status = 401


class Forbidden(SibError):
    """The credential does not allow this."""

    code = "forbidden"
    status = 403


class NotFound(SibError):
    """The thing does not exist, or is outside the credential's grant."""

    code = "not_found"
    status = 404


class Conflict(SibError):
    """The write clashes with what is stored, perhaps by someone who wrote first."""

    code = "conflict"
    status = 409


class LimitExceeded(SibError):
    """The request is past a limit on size, rows, time or memory."""

    code = "limit_exceeded"
    status = 413


class ShapeViolation(SibError):
    """The write would break the ontology's shapes, so none of it was made."""

    code = "shape_violation"
    status = 422


class Unavailable(SibError):
    """The broker cannot be reached, or cannot write now. Trying again later is safe."""

    code = "unavailable"
    status = 503


def error_for(code: str, message: str) -> SibError:
    kinds = {kind.code: kind for kind in SibError.__subclasses__() if kind.__module__ == __name__}
    return kinds.get(code, SibError)(message)
