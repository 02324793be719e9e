"""How a sample was recorded: agreement means precision only if the rounding did not make it.

`clumps` tests for rounding and turns near-ties into ties, `ties` spreads those over their steps,
and `reading` does both. `plain` is a short cut for a sample that was only rounded.
"""
