"""An exception for each of the API's error codes."""

import re
from typing import ClassVar


class Error(Exception):
    """Any failure of dblsh. The message names the row, field, shard or node at fault."""

    #: As the HTTP API spells it.
    code: ClassVar[str]


class InvalidArgumentError(Error, ValueError):
    """The input is wrong, and sending it again will not help."""

    code = "invalid_argument"


class NotFoundError(Error, LookupError):
    """The thing named does not exist."""

    code = "not_found"


class AlreadyExistsError(Error):
    """The name is taken by a collection with other settings."""

    code = "already_exists"


class TooLargeError(Error):
    """The request is past a size limit."""

    code = "too_large"


class ResourceExhaustedError(Error):
    """A queue stayed full for as long as the client retried."""

    code = "resource_exhausted"


class UnavailableError(Error):
    """A node, a shard or a quorum stayed out of reach for as long as the client retried."""

    code = "unavailable"


class DeadlineExceededError(Error, TimeoutError):
    """The timeout passed."""

    code = "deadline_exceeded"


class FailedPreconditionError(Error):
    """The state of the cluster forbids the request."""

    code = "failed_precondition"


class DataLossError(Error):
    """Stored data is damaged."""

    code = "data_loss"


class InternalError(Error):
    """A server failed."""

    code = "internal"


class UnauthenticatedError(Error):
    """The API key is missing or wrong."""

    code = "unauthenticated"


class PermissionDeniedError(Error):
    """The API key does not allow this."""

    code = "permission_denied"


def bad_row(row: int, cause: object) -> InvalidArgumentError:
    return InvalidArgumentError(f"row {row}: {cause}")


def renumbered(error: Error, first_row: int) -> Error:
    """The error of a batch that starts at `first_row`, with its row counted as the caller does."""
    message = re.sub(r"^row (\d+):", lambda row: f"row {int(row[1]) + first_row}:", str(error))
    return type(error)(message)
