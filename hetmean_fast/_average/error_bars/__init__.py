"""Values with error bars, reported or learned."""
