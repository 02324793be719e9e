"""Fitting the prior of `average`: `noise` makes cases, `bank` describes them, `descent` learns.

Then `gate` learns when to trust that model, from the same noise and from other `populations`.
"""
