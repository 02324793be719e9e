"""Every tuned constant of the regression, with its reason."""

# ---- The first plane

# Least deviations count residuals below this share of the mean one as that large.
CORNER = 0.02
# They stop when the sum of deviations falls by less than this share, or after so many steps.
SMALL_FALL, MOST_PLANE_STEPS = 1e-3, 60
# A pilot plane halves the weight of a row at this many typical residuals. It has settled when a
# step is this small, in squared typical residuals for each coefficient.
HALVING, SETTLED = 3.5, 0.2
# Tall matrices are reduced in pieces of so many rows, which fit the cache.
PIECE_ROWS = 4096
# Centres, spreads and other marks are taken from about so many rows, evenly spaced.
GLANCE = 250

# ---- Rows that are far out in x

# The S-estimate sees this many rows, or this many for each coefficient if that is more.
SEARCH_ROWS, SEARCH_ROWS_EACH = 250, 25
# With fewer rows than this for each coefficient, no majority can be told from a minority.
FEWEST_ROWS_EACH = 3
# Subsets are drawn until about this many would be clean with 40% of the rows bad, or so many.
CLEAN_SUBSETS, MOST_SUBSETS = 5, 400
# In wide designs hardly any would be, so all the subsets take at most about this many n·d².
MOST_WORK = 200_000_000
# Each subset is improved by so many steps.
SUBSET_STEPS = 2
# A residual of this many scales is wrong, and one below the second number is right.
WRONG, RIGHT = 3.0, 2.5
# A row is far out if its squared distance exceeds its mean by this many of its deviations.
FAR = 3.5
# Wrong rows are a clump if their pulls on the plane agree this many times better than by chance,
# and this share as well as if they were all one.
TOGETHER, ALIKE = 8.0, 0.25
# A value this many spreads from its column's centre gets no say in the S-estimate,
REMOTE = 8.0
# and nor does a row whose weight is below this share of the mean one.
SLIGHT_SHARE = 0.1

# ---- The recording of the response

# The predictors made the clumps if most rows lie within this share of a step of the plane,
ON_THE_PLANE = 0.25
# and those are this share of the rows within so many steps, or for an exact fit so many. Farther
# ones are outliers.
EXPLAINED, NEAR_STEPS, NEAR_STEPS_IF_EXACT = 0.7, 1.5, 4.5
# A clump is a floor if the predictors would have spread its rows this many times as wide.
HELD_BACK = 5.0
# Its blur is at most this many times the distance by which least squares misses it.
MISSED = 5.0
# The whole response is rounded if fewer than this share of its values stand alone.
ALONE = 0.1

# ---- A mean that bends

# A bend is judged from about so many rows, so that ever more rows do not find ever slighter bends.
BEND_ROWS = 2000
# The residuals' signs show a bend beyond this many standard deviations, for one driver.
CERTAIN_BEND = 3.2
# The curve is fitted in so many steps, and to within about this share of the misfit.
CURVE_STEPS, ROUGHNESS = 6, 0.25
# A misfit below this share of the usual residual may be the plane's own error, and is harmless.
SLIGHT_MISFIT = 0.25
# The noise about the curve has a law of its own if ln s has this standard deviation.
OWN_LAW = 0.3
# The recording is read from at most about so many rows.
RECORDING_ROWS = 20_000
# The floor on σ is this many times the misfit, so that a bend makes no outliers; and a bend can
# put a row this many floors from a tangent.
MISFITS, BENT = 3.0, 5.0

# ---- Noise that follows the predictors

# A few residuals follow anything, once the plane has been drawn to those that seem quiet. So each
# slope in a continuous driver costs this times d/n, besides Schwarz's ½·ln n.
SMALL_CHARGE = 12.0
# Groups often differ in their noise. For a dummy, n is only this share of its smaller group.
DUMMY_SHARE = 0.25
# Over a driver that spans this ratio, as standards do, a power law is as likely as none.
GEOMETRIC_SPAN = 50.0
# Laws are added until the chance that nothing is left to follow is above this, or so many times.
NOTHING_LEFT, MOST_STAGES = 0.5, 8
# The score's variance over its curvature is 0.9 under normal noise, and more under any mixture.
LEAST_DISPERSION = 0.5
# A driver is squashed beyond this many times the distance that holds three quarters of the rows,
LINEAR_REACH = 1.8
# and its logarithm is level below this quantile, so that no law gives a few rows all the weight.
LOWEST_DRIVER = 0.05
# Law and plane alternate until no two rows' ln s move apart by this over √n, or for so many turns.
SMALL_MOVE, MOST_TURNS = 3.0, 5
# A law is learned from at most about this many values of the drivers.
LAW_VALUES = 200_000
# Rows that were set aside are let in if the others' law puts half within so many typical residuals.
PLAUSIBLE = 8.0
# They have drawn the plane to themselves if letting them in cuts their residuals this many times.
DRAWN = 3.0

# ---- The ladder of floors

# Each rung is this far below the last, so that the plane can follow it down.
RUNG_RATIO = 2.0
# The charge, for each coefficient, for each unit of log-information.
PENALTY = 0.7
# A climb ends when a step gains less than this for each coefficient, or after so many.
LAST_GAIN, MOST_CLIMB_STEPS = 0.025, 8
# G is fitted again after the plane has gained this much, and the plane if G has gained at all.
REFIT_GAIN, ANY_GAIN = 0.3, 0.01
# Weighted least squares raises the likelihood for any factor up to 2 on its step.
OVERSHOOT = 1.7
# A table of precisions is quicker than their formula for more than so many rows to each knot.
ROWS_EACH_KNOT = 3
# A few precise rows are no chance if they raise the merit by this much.
CERTAIN_MERIT = 6.0
# Planes are tried through this many subsets. In larger problems, none would be all precise.
CLUSTER_SUBSETS, CLUSTER_COEFFICIENTS, CLUSTER_ROWS = 600, 3, 3000
# The subsets are drawn from this many times √n rows.
NEAR_ROWS = 2.5
# A plane is worth a climb if chance would give one so near this often; the likelihood then decides.
CLUSTER_CHANCE = 0.5

# ---- Intervals

# No direction is taken to be flatter than this share of the average curvature.
FLATTEST = 0.6
# The learned ln s is in doubt, in level and in strength, by this variance over the rows' number.
# A scale alone would have about 1; the rest is for the mixture's shape, which is learned with it.
SCALE_DOUBT = 20.0
# In the degrees of freedom, a row's residual is taken to show at least this share of its noise.
LEAST_FREE = 0.3

# ---- Reported error bars

# The prior mass of there being blunders. Their scale is this many times their σ, or the median σ.
BLUNDER_MASS, BLUNDER_WIDTH = 0.4, 3.0
# Residuals below 2/(n − d)^1.5 bars, held within these, are no noise but an exact fit. Many rows
# can still show that their bars are in the wrong unit.
EXACT_BARS = (1e-5, 0.02)
# No bar is finer than this share of the 2d-th finest, or its row's residual would be all rounding.
FINEST_BAR = 1e-4
# The model's covariance is worth this many residuals, beside the rows' own scores.
TRUST = 20
# A fit that ignores the bars and learns any mixture must do better by this much log evidence.
RELUCTANCE = 5.0
# The share of the rows that are blunders, where there are any. Their noise is Cauchy's.
BLUNDER_SHARE = 0.1
# The weights have settled when the log evidence moves by less than this, or after so many steps.
SMALL_GAIN, MOST_BLUNDER_STEPS = 0.1, 30
# A fit is given up if so many more of its last gain would leave it this far behind a rival.
HOPELESS = 10.0
