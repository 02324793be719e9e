"""Arrays, masks, units, axes and options: every check that comes before compiled code."""
