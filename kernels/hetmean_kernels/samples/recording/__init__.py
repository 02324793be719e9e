"""How a sample was recorded. Close agreement means precision only if the recording did not make it.

`clumps` turns the clumps that it did make into ties, `ties` says how far from the truth each tied
value may be, and `lattice` finds the step of rounded values. `reading` does these in turn.
`plain` is a short cut for a sample that was only rounded.
"""
