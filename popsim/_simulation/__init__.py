"""One run of a blueprint: its state, records, events and stops. Nothing here needs Mesa.

Start with `run.py`, which holds the state, and `simulation.py`, which takes it forward. These terms recur:

- A *moment* is a number of interactions together with a time.
- A *block* is the interactions that an engine does in one call.
- A *rest* is a moment between two blocks at which the run does what is due: a record, an event, an edit or
  its end.
- A *stop* is the user's goal, such as silence. A *detector* finds the interaction at which it is reached.
- An *edit* is a change that the user makes to an agent or a plugin in mid-run.
- A *placement* is any change of agents by an event or an edit, and not by an interaction.
- A *phase* is the time from the start, or from an event, up to the next event that calls for a new verdict.
"""
