"""The transition of averaging.yaml."""


def average(a: int, b: int) -> tuple[int, int]:
    return (a + b) // 2, (a + b + 1) // 2
