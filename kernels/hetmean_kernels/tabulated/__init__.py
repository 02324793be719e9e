"""The posterior of the mean under tabulated noise densities, for values with error bars."""
