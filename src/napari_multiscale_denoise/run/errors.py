"""Errors as a user reads them, on the console or in a batch's table."""


def explain(error: BaseException) -> str:
    """An error in the user's words, with its advice."""
    text = str(error) or "there is not enough memory" * isinstance(error, MemoryError)
    if isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}."
    return " ".join([text, *getattr(error, "__notes__", ())])
