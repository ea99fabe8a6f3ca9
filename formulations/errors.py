"""The error that users can act on."""


class InputError(ValueError):
    """An error in something that the user gave, or has to install.

    Args:
        *args: The message, which is one line that names the cause and, if there is one, the remedy.

    Examples:
        >>> from formulations import Item
        >>> try:
        ...     Item.example().replace(unit_cost=-1)
        ... except InputError as error:
        ...     print(error)
        unit_cost (c) must be a finite number, 0 or more, not -1
    """
