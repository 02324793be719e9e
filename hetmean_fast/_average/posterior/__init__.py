"""One sample on its own: the prior, and the estimate and interval that it gives."""
