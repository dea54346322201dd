"""One class for each thing that an event can do.

A new action is a subclass of `EventAction` in a file here, an entry in `ACTIONS`, and a key of `Event` in
`_config/schema.py`.
"""

from popsim._events.actions.add import Add
from popsim._events.actions.base import EventAction
from popsim._events.actions.call import Call
from popsim._events.actions.change_options import ChangeOptions
from popsim._events.actions.remove import Remove
from popsim._events.actions.scramble import Scramble
from popsim._events.actions.set_counts import SetCounts

# An event with several actions does them in this order.
ACTIONS: tuple[type[EventAction], ...] = (Remove, Add, Scramble, SetCounts, ChangeOptions, Call)
