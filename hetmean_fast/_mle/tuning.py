"""The tuned constants of `solver`, `search` and `intervals`, each with its reason.

bench/accuracy.py measures their effect. The "floor" is σ_min, and a rough fit is one that is only
good enough to be ranked.
"""

# The driver takes about this many seconds to compile, so that is its budget in the interpreter.
COMPILE_SECONDS = 15.0

# ---- Stopping

DEFAULT_MAX_ITER = 200
# By default a fit stops at this gap, or at this much for each point if that is more.
DEFAULT_TOL, DEFAULT_TOL_EACH = 0.01, 1e-6
# A gap of g leaves about g²/n of loglik, so rough fits stop at this times √n.
ROUGH_GAP = 0.15
# The gain below which a rough fit leaves μ where it is, and its limit on rounds.
ROUGH_MU_TOL, ROUGH_ITERATIONS = 0.1, 30
# A rough fit ends after a move of μ that gains less than this, since G would hardly change.
ROUGH_LAST_GAIN = 1.0
# The μ step's tolerance as a share of the gap's, and its cap: about 2% of a standard error in μ.
MU_SHARE, LARGEST_MU_TOL = 0.03, 3e-4
# `polish_plan` aims at this share of the tolerances, so that the last ascent has little to do.
POLISH_SHARE = 0.6
# A move of μ that gains g opens a gap of a few √g, so until μ settles G is left at this times √g.
# Before the first move, g is taken to be what a rough fit leaves.
GAP_PER_ROOT_GAIN, FIRST_GAIN = 1.0, 0.1
# A gain below this fraction of the log-likelihood is rounding error.
ROUNDING = 1e-15

# ---- Summaries

# A summary's error in loglik is about n · width⁴ / 100, so widths are these times n^(−1/4):
# errors of about 0.5 for ranking fits, 0.007 for polishing one, and 1e-5 for the certificate.
ROUGH_WIDTH, POLISH_WIDTH, FINAL_WIDTH = 2.8, 0.9, 0.2
# Up to this size the last ascent runs on the sample itself; or this, below the default tolerance.
EXACT_SIZE, EXACT_SIZE_STRICT = 512, 4096
# A summary is made again once μ has moved from its centre by this fraction of the floor.
DRIFT = 0.5

# ---- The G step

# A point this many times sigma_max away favours sigma_max as surely as any farther one, and its
# log-density still has digits to spare.
FAR = 1e4
# The peaks of D_G are located to this fraction of the tolerance.
PEAK_ACCURACY = 0.1
# The last ascent of a large sample asks for this share of that, as n multiplies any error in D_G.
CERTIFYING_SHARE = 0.25
# Before the last ascent a peak only suggests an atom, so it may err by this share of D_G − 1.
PEAK_EXCESS_TOL = 0.5
# Before the last ascent, one more step is trusted to close a gap of this many tolerances, if
# max D_G − 1 is below this too. Without that, samples of ten lose accuracy.
LAST_STEP, LAST_EXCESS = 8.0, 0.1
# Newton steps on the weights between two searches for atoms, and the gain that ends them early.
NEWTON_STEPS, SMALL_GAIN = 4, 1.5

# ---- The μ step

# Where the likelihood is nearly flat, Newton's step is held to this many EM steps.
LONGEST_STEP = 16.0
# Where it is convex, a step of this many of the smallest σ leaves even an exact saddle.
ESCAPE = 0.3
# Newton steps in μ between two G steps.
LOCATION_STEPS = 3

# ---- The majority

# μ is sought within this many MADs of the median, which no minority of outliers can stretch.
MAJORITY_MADS = 4.0
# Half the interquartile range is about one MAD. Above 1 + this / n MADs, outliers stretched it.
QUARTILE_MARGIN = 6.0
# c ties within this times √c standard errors of μ could capture it, and raise the floor on σ.
TIE_ERRORS = 3.0
# Beyond the gap to their neighbours they raise it at most to a normal σ: this times half the IQR.
SIGMA_SPREADS = 1.4

# ---- Precise clusters

# The smallest window that is always a candidate has this many times ln n points.
CLUSTER_FACTOR = 1.5
# Two close points are found in any sample; three can mean something.
SMALLEST_CLUSTER = 3
# A smaller window is a candidate only if the probability of one so short is below this.
FALSE_ALARM = 0.003
# The shortest window of k points is about this much denser than the sample around it.
CHANCE_DENSITY = 3.0
# A window of ±1.4σ shows a normal bump best against a flat background.
WINDOW_SIGMAS = 1.4
# Half-widths, in floors, of the intervals in which `predicts_a_gain` counts points.
HALF_WIDTHS = (1.0, 1.6, 2.5)
# Window sizes double, so no sample has more than this many.
MAX_WINDOWS = 64

# ---- The search

# Each step of the continuation divides σ_min by this; halving is no more accurate.
CONTINUATION_RATIO = 3.0
# A long continuation towards one point takes this many steps at each end, and jumps over those
# between, where each would beat the last by far.
END_STEPS = 7
# In a sample with ties, σ_min is at least this many times the spacing of floats.
FLOAT_STEPS = 8.0
# The penalty per unit of ln(information) is base + slope·ln n, as chance clusters multiply with n.
PENALTY_BASE, PENALTY_SLOPE, PENALTY_RANGE = 0.25, 0.065, (0.5, 0.8)
# An ascent is worth its time only if the predicted gain is above this.
LEAST_PREDICTED_GAIN = 0.3
# A window is a start at the steps whose floor is at least its half-width over this.
WINDOW_FLOORS = 1.5
# A start within this many floors of a local maximum already reached would lead to it again.
SAME_BASIN = 2.0
# The user's start led to the search's local maximum if it ended within this many standard errors.
SAME_MAXIMUM = 0.5
# Rough fits can be wrong by this much, so another local maximum must be higher by more.
ROUGH_ERROR = 0.5

# ---- Intervals

# The floor at a trial μ is the distance to this many times √n points. A finer one lets chance
# clusters make z so ragged that the first rejection comes too soon, more often as n grows.
FLOOR_POINTS = 2.0
# The size and the log likelihood ratio that a cluster at the trial μ needs to lower that floor.
SMALLEST_GROUP, CLUSTER_EVIDENCE = 4, 6.0
# Trial values of μ are this many standard errors apart, close enough not to jump over a rejection.
STRIDE = 1.0
# Where nothing is rejected, steps grow to this share of the distance from the estimate.
GROWTH = 0.15
# The tolerance on z at an end of the interval, and the limit on steps of regula falsi.
Z_ACCURACY, MAX_REFINEMENTS = 0.02, 8
