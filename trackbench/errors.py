"""The errors and warnings that are meant for users."""


class InputError(ValueError):
    """Bad input or usage. The message is one line that names the cause and the fix."""


class InputWarning(UserWarning):
    """Input that was handled but deserves a look. The message is one line."""
