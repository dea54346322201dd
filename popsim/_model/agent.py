"""An agent: a view of one entry in the model's array of states."""

import difflib
from typing import TYPE_CHECKING, Any

import mesa

from popsim._errors import unknown

if TYPE_CHECKING:
    from popsim._inspection.life import Turns
    from popsim._inspection.why import Chain
    from popsim._model.model import Model


class Agent(mesa.Agent):
    """A Mesa agent whose fields are attributes. `unique_id` and `index` are its place, from 0 to n - 1."""

    def __init__(self, model: "Model", index: int) -> None:
        # Mesa's own __init__ would number agents in the order in which they are asked for.
        self.__dict__.update(model=model, unique_id=index, index=index, pos=None)

    def _code(self) -> int:
        return self.model._agents_engine().states.item(self.index)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        space = self.model._space
        if name not in space.slots:
            raise AttributeError(unknown("field", name, space.names))
        return space.get(self._code(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.model._space.slots:
            self.set(**{name: value})
        elif difflib.get_close_matches(name, self.model._space.names, cutoff=0.9):
            raise AttributeError(unknown("field", name, self.model._space.names))
        else:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.model._space.names]

    def set(self, **fields: Any) -> None:
        """Assign several fields at once. Each value is checked against its field."""
        self.model._simulation.edit(self.index, fields)

    def life(self) -> "Turns":
        """As `model.life(agent)`."""
        return self.model.life(self)

    def why(self, field: str | None = None) -> "Chain":
        """As `model.why(agent, field)`."""
        return self.model.why(self, field)

    def remove(self) -> None:
        raise TypeError("a population keeps its n agents; change this agent's fields instead")

    def __repr__(self) -> str:
        fields = self.model._space.state(self._code())._asdict()
        return f"Agent({self.index}, {', '.join(f'{name}={value!r}' for name, value in fields.items())})"
