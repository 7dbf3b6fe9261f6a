"""The base class of the errors that a user can correct."""


class UnderbeatError(Exception):
    """Bad input or a missing resource. The message is one line that names the cause and, if known, what to do.

    Example:
        >>> from underbeat_host import api
        >>> try:
        ...     api.Settings(window_s=60)
        ... except api.UnderbeatError as error:
        ...     print(error)
        window_s must be between 3 and 30, not 60
    """
