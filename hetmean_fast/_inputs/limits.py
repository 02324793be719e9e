"""The range of numbers within which the arithmetic is safe."""

# No σ is smaller, so that 1/σ is finite.
SMALLEST_SIGMA = 1e-300
# The sum of a few values no larger than this is still finite.
LARGEST_VALUE = 1e307
