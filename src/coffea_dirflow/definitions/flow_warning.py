"""The warning that the package issues."""


class FlowWarning(UserWarning):
    """Something about a result that needs a look before it is used."""
