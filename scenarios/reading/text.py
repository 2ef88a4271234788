"""From bytes to text."""


def decode(data: bytes, name: str) -> str:
    return data.decode("utf-8-sig")
