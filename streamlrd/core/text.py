"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Control characters become visible escapes, so that they cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
