"""Calls the plugins' transition hooks ahead of time, and turns them into tables for the engines.

These terms are used throughout the package.

- A *code* is an agent's state as an integer of up to 32 bits, in which each field has bits of its own.
- A *word* is a pair of codes in one 64-bit integer, with the initiator's in the low half.
- A *stage* is one plugin's transition hook. An interaction applies the stages in order. Each sees `before`,
  the pair as it met, and writes to `after`, the pair as the earlier stages left it.
- A *flip* is one call of `chance` in a hook, which is a biased coin flip.

`RuleSet` is the entry point.
"""
