"""Simulation studies: what to run, where to keep it, and the study of the paper."""
