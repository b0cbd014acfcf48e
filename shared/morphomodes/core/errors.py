"""What can go wrong. Each message says what was found, where, and what to do about it."""


class MorphomodesError(Exception):
    """A failure whose message is meant for the user. `code` names its kind in jobs and in the API."""

    code = "error"


class FormatError(MorphomodesError, ValueError):
    """A file cannot be read, or can be read in more than one way."""

    code = "unreadable-file"


class LimitError(MorphomodesError, ValueError):
    """The input is past a stated limit."""

    code = "limit-exceeded"


class DataError(MorphomodesError, ValueError):
    """The data was read, but the method does not apply to it."""

    code = "unsuitable-data"


class ParameterError(MorphomodesError, ValueError):
    """A parameter is unknown, out of range, or does not fit the data or the machine."""

    code = "invalid-parameter"
