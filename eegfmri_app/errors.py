"""Errors that a user can cause and mend, each with its exit code from the BIDS execution spec."""


class AppError(Exception):
    """Shown without a traceback. The message names the file, what was found and what to do."""

    exit_code = 1


class DataError(AppError):
    """A file or a run cannot be used. Other runs go on."""


class UnsupportedError(AppError):
    """Sound data cannot support an analysis: it is skipped, and the report gives the reason."""


class NotBidsError(AppError):
    exit_code = 16


class UnknownLevelError(AppError):
    exit_code = 17


class NothingSelectedError(AppError):
    exit_code = 18


class UsageError(AppError):
    """Bad arguments or settings."""

    exit_code = 64


class MissingInputError(AppError):
    exit_code = 66


class OutputError(AppError):
    exit_code = 73
