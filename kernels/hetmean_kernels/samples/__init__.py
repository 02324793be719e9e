"""Sorted samples: their order statistics, and how they were recorded."""
