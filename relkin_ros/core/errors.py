"""The package's own exceptions."""


class RelkinError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RelkinError, ValueError):
    """An array, file or message is malformed or beyond a limit."""


class SettingsError(RelkinError, ValueError):
    """A parameter is unknown, or its value is not allowed."""


class UnobservableError(RelkinError, ValueError):
    """The input is well formed, but it does not determine the answer."""
