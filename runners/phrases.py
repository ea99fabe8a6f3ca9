"""Small pieces of wording that results and summaries share."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_message(*notes: str) -> str:
    """A row's `message`, from those of its notes that are not empty."""
    return "; ".join(filter(None, notes))
