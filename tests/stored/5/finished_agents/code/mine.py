from popsim import hookimpl


class Mine:
    def __init__(self):
        self.seen = []

    @hookimpl
    def popsim_measure(self, model):
        self.seen.append(model.time)
        return {"seen": len(self.seen), "drawn": model.random.randrange(99) + int(model.rng.integers(99))}


def pile(a, b):
    return (a[0] + b[1], a[1] + 1), b
