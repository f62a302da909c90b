"""The errors that yodo expects. Each says what is wrong, where, and what to try."""

UNEXPECTED_EXIT_CODE = 4
"""For any other error. Python would exit with 1, which here means that a check failed."""


class YodoError(Exception):
    """Base of every expected error. The command line prints it and exits with `exit_code`."""

    exit_code = 2


class NetworkError(YodoError):
    """A network cannot be read, or is not a valid Bayesian network."""


class QueryError(YodoError):
    """A query or an option cannot be used with this network."""


class ImpossibleEvidenceError(QueryError):
    """The evidence has probability zero."""


class ReportError(YodoError):
    """A report or another output cannot be written or read."""


class ResourceError(YodoError):
    """The job does not fit the memory limit, would take too long, or lacks its device."""

    exit_code = 3


class VerificationError(YodoError):
    """An independent inference disagrees with yodo's numbers."""

    exit_code = 1
