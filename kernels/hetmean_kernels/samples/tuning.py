"""Every tuned constant of the reading of a sample, with its reason."""

# ---- Windows that are denser than the rest

# A window is striking at a log likelihood ratio this far above ln n: in a few plain samples in 100.
STRIKING_WINDOW = 3.0
# They are sought wherever `average` has fine cells, which is at least over this share of the ranks.
LEAST_REACH = 0.08
# Windows of more gaps than this show nothing that shorter ones do not.
LONGEST_WINDOW = 64
# A sample may be one step of coarse rounding if it reaches this many radii on both sides, or this
# many on one; see `recording.clumps`.
BOTH_SIDES, ONE_SIDE = 60.0, 1e7
# A large sample is peaked if a window is this much denser than its central quarter.
PEAK = 1.12

# ---- False clumps

# Signs reject a clump's place at this log likelihood ratio: 4.4 standard deviations.
LOPSIDED = 9.7
# They must also be this many to one.
ONE_SIDED = 10
# A clump is looked into if its score is this far above that of the best in a plain sample, ln n.
STRIKING_CLUMP = 2.0
# Clumps matter, and speak of each other, within this many radii of the median.
CLUMP_REACH = 4.0
# A majority beside other clumps may be one step of coarse rounding, or good values beside outliers.
# It is taken for a step only if the gaps beside it are this many spans wide; or this many, if half
# its values are copies, as the rounding of floats leaves them;
MAJORITY_SPANS, FLOAT_SPANS = 1e7, 1e4
# or this many, with one on each side, while it has at most this share of the values.
STEP_SPANS, STEP_SHARE = 30.0, 0.75
# Nor does a lattice condemn it with only so many other values.
FEW_CODES = 2
# It needs no other evidence if it spans this share of its own size, as the arithmetic of floats
# leaves it after a tare of a thousand times that size. A small sample has none to give.
LAST_DIGITS = 3e-13
# If no two different values are within this many radii, no clump is tight enough to look for.
COARSE = 0.125

# ---- Lattices

# Evidence is beyond doubt at a log likelihood ratio this far above ln n. It must be high, and grow,
# since a true cluster that is taken for rounding can cost a factor of n in the error.
DOUBT = 7.4
# The smallest gap between them is at most this many steps.
MOST_STEPS = 12
# A gap of more steps than this cannot be counted, and is passed over.
LONGEST_GAP = 99.5
# A clump belongs to the others' lattice only if its jitter is within this factor of theirs.
ALIKE = 1000.0

# ---- The widths of ties

# A step is at most this many radii, or most values would have been recorded as one.
COARSEST = 2.0
# Copies that stand for nothing but ordinary values fill this many radii.
WIDEST = 3.0
# So do any that lie on no lattice, where fewer than this share of all the values repeat.
RARE = 0.1
# A run is part of a precise cluster if its neighbours crowd by this log likelihood ratio.
CROWDED = 4.0
# Spikes farther than this many radii from the median say nothing of how the bulk was recorded.
NEAR = 12.0
# A spike stands this many standard deviations above the highest that chance would make.
SPIKE_MARGIN = 0.5
# Spikes are heaps of one kind if each has this share of the strongest one's excess.
PEER_SHARE = 0.25
# A code has this many times its neighbours' counts, and this many times any other near value's.
TOWER, UNRIVALLED = 3.0, 2.0
# With fewer copies than this times ln n, it could not pass for a precise cluster.
FEWEST_COPIES = 0.75
