"""Fitting the prior of `average`: `noise` makes cases, `bank` describes them, `descent` learns."""
