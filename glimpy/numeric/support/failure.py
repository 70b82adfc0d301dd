"""The error that the numeric core raises."""


class FitError(Exception):
    """A model that cannot be fitted, and what to do about it."""

    def __init__(self, message: str, hint: str = ""):
        super().__init__(message)
        self.message = message
        self.hint = hint
