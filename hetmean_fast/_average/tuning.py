"""Every tuned constant of the average, with its reason. The priors have their own modules."""


# ---- One sample

# A zoom on a cluster extends beyond its window by this many times the window's span, and by at
# least this many MADs.
ZOOM_SPANS, LEAST_ZOOM = 4.0, 1e-5
# That margin grows by this fraction for each gap in the window: with many values, the edges of a
# truncated range would pass for information.
ZOOM_MARGIN = 1 / 32
# Near-ties elsewhere lower the model's odds to no less than (the cluster's scan statistic) / this,
# so a highly significant cluster keeps half the mass.
SURE_CLUSTER = 8.0
# Under noise with a cusp, such as Laplace's, rounding biases the centre by up to this many steps
# times the excess of even multiples of the step over odd ones.
ROUNDING_BIAS = 0.35
# Up to this size the bias of rounding is small beside the standard error.
BIASED_FROM = 200

# ---- Reported errors

# Intervals are widened by this factor on the normal quantile, so that they still cover when the
# errors are wrong in a way that a few values cannot reveal.
WIDENING = 1.08
# As the sign test's |z| at the estimate crosses this range, the weight of the posterior without
# errors goes from 0 to 1. An interval reaches the values' median from about 2.5 on, and the
# estimate switches at 4.5, which chance exceeds once in 10⁵.
SIGN_RANGE = 2.0, 7.0
# A smaller sample is not tested for skew.
FEWEST_FOR_SKEW = 20
# Ties whose step is unknown get a rounding sd of this many times their errors.
TIED_SD = 0.5
# Fewer samples than this are quicker one by one, with a cell in each lane.
SMALLEST_BATCH = 4
# A posterior is unresolved if this fraction of it is in one cell that is wide only because it is
# far from START.
UNRESOLVED_CELL = 0.33
# It is then computed again around its median, with cells finer by these factors.
ZOOMS = 1.0, 3.0, 9.0

# ---- What a pool learns from

# The noise is learned from about POOL_VALUES values, in a number of samples between these limits.
POOL_VALUES, FEWEST_SAMPLES, MOST_SAMPLES = 24_000, 30, 4000
# The sources' scales are first estimated from this many values of each, and then from this many.
VALUES_EACH_SOURCE, ENOUGH_EACH_SOURCE = 30, 300
# Unless sources differ, the pooled weight rises from 0 to 1 over this range of the number of
# samples. A sample larger than LARGEST_POOLED determines its own noise well enough.
SHARE_RANGE, LARGEST_POOLED = (8, 100), 128
# The pooled weight falls from 1 to 0 over this range of the bias from the samples' medians, in
# standard errors of the sign test. Intervals on real columns fail from about 0.2 on.
BIAS_RANGE = 0.1, 0.3
# It rises from 0 to 1 over this range of the model's mean weight against the sign test, in up to
# GATED_SAMPLES samples. Normal noise gives 0.7, and a tenth of cosmic rays over 0.6.
WEIGHT_RANGE, GATED_SAMPLES = (0.4, 0.6), 200
# A bias counts only by its excess over this many of its standard errors.
BIAS_EVIDENCE = 3.0
# A shape is not used if it expects this many of a sample's values at the grid's two smallest ε: it
# has detail below the grid.
UNRESOLVED_SHAPE = 0.1

# ---- Learning the noise

# The weight of the prior on the shape, in values.
SHAPE_VALUES = 6.0
# The prior on the scales weighs as one sample. This mass is spread over all of them, so that none
# is impossible.
ANY_SCALE = 1e-3
# Each round has one E step, and then this many cheap inner steps on the shape and on the scales.
SHAPE_STEPS, SCALE_STEPS = 10, 4
# EM is slow to move weight between shape and scale, so its multiplicative steps are raised to this
# power, until a round gains more than the last, which shows oscillation.
OVER_RELAXATION = 1.8
# At most ROUGH_ROUNDS rounds use up to ROUGH_SAMPLES samples, and then at most ROUNDS use all.
ROUGH_ROUNDS, ROUGH_SAMPLES, ROUNDS = 14, 500, 20
# Either stage stops when a round gains less than this in log-likelihood per value, with the scales'
# gain counted once for each ratio.
EM_TOL = 3e-4
# Only the product of s and ε is identified, and for normal noise EM keeps trading one for the
# other, with small apparent gains. So under a narrow shape (see NARROW_SHAPE) the tolerance grows
# by up to this factor, over this range of sample sizes. In smaller ones true gains are as small.
NARROW_TOL, NARROW_SIZES = 2.5, (3, 9)
# Precise values show only where a sample has two, so chance supports a few percent of them. Each
# round removes this many values per sample from the ε below median / FAR_BELOW.
SMALL_SIGMA_PENALTY, FAR_BELOW = 0.02, 3.0
# Small samples carry little evidence of precise values, so the penalty falls as 1/√(number of
# samples), once that number exceeds this times (size − 1)².
PENALTY_SAMPLES = 25
# With fewer than FEW_SAMPLES samples, more than FEW_ROUNDS rounds would overfit.
FEW_SAMPLES, FEW_ROUNDS = 20, 4
# The scale as a function of the level has at most this many knots, each from this many samples.
TREND_KNOTS, SAMPLES_EACH_KNOT = 24, 40
# Knots are at least this many of their own σ apart.
KNOTS_APART = 5.0

# ---- The model of a learned noise

# The usual scales lie between the quantiles at this probability and at 1 minus this.
UNUSUAL = 0.02
# The cells resolve the ε down to the quantile at this / n: all but this many values per sample.
TOO_FINE = 0.1
# EM leaves about that many even where there are none, and they seldom make a pair. So an estimate
# at the usual scales leaves up to UNPAIRED unresolved, if they are below the share LEFT_BY_EM.
# That does not hold for a sample of over LARGER times the median size.
UNPAIRED, LEFT_BY_EM, LARGER = 0.3, 0.03, 2
# The knots reach LAST_KNOT octaves beyond the 1 − TAIL_SHARE quantile of ε. The tail fits the rest.
LAST_KNOT, TAIL_SHARE = 2.3, 0.12
# The scales that are tried allow for all but this share of the samples.
MISSED_SHARE = 2e-4
# The scales also allow for a source up to this many octaves noisier than the rest, at some cost.
NOISIEST = 8
# If all but those unpaired ε are within NARROW_SHAPE octaves below the middle one, no minority can
# outweigh the majority, so the cells need only this reach (see `ScaleGrid`).
NARROW_SHAPE, NARROW_REACH = 1.5, (1.2, 3.0)
# An ε up to MODERATE octaves above the middle one still has influence, so the knots cover all but
# this fraction of those.
MODERATE, FEW_MODERATE = 3, 0.03
# Under a learned noise, near-ties cannot mislead in a sample whose MAD is between these multiples
# of the smallest σ. Under the fixed prior, which allows any σ, they always can.
ROUNDING_FREE_RANGE = 1 / 4, 3.0
# An estimate tries only the usual scales, if there are at most this many.
FIXED_SCALES = 8
# Otherwise it tries up to 1 + this / (n // 2) octaves above a sample's observed scale, since a few
# values often agree by chance.
CHANCE_MARGIN = 5

# ---- Sources

# Student's degrees of freedom: few enough that a few gross outliers do not inflate a source's σ.
SOURCE_DEGREES = 12.0
# Sources differ if either rank test's z-score exceeds this: p = 0.001 for each.
SOURCE_EVIDENCE = 3.1
# A source's learned σ includes its usual rounding. A rounding sd above this many σ is a false
# detection.
LARGEST_ROUNDING_SD = 3.0
# Rounds of estimating the sources' scales on a subsample, then on a larger one; and EM steps for
# their prior.
SOURCE_ROUNDS, MORE_ROUNDS, PRIOR_ROUNDS = 10, 5, 15
# A source's degrees of freedom are capped at this, so that its likelihood spans a step of the grid.
MOST_FREEDOM = 50.0

# ---- Sources that repeat

# Replicates give standard errors if a cell has this many values on average.
REPLICATED = 1.5
# Rounds of backfitting the groups' and the sources' terms in ln σ².
REPLICATE_ROUNDS = 3
# The variance of ln σ² between cells is at least this, which makes the prior worth about 20 values.
LEAST_SPREAD = 0.1

# ---- Sources that do not follow the quantity

# The quantity varies only if the others' covariance exceeds this many standard errors. That has the
# long tail of χ², and a false alarm would throw away the most precise sources.
VARIATION_EVIDENCE = 8.0
# A slope's shortfall from 1 counts only if it exceeds this many standard errors.
SLOPE_EVIDENCE = 3.0
# A source's residual variance about its slope is trusted only with well over this many values.
FEW_VALUES = 5
# Slopes down to this are ordinary differences of gain, which count as noise like any bias.
ORDINARY_SLOPE = 0.8
# No slope is taken to be less, so that every source keeps a finite σ.
LEAST_SLOPE = 0.1
# Values are clipped this many interquartile ranges beyond the table's quartiles, so that gross
# outliers and wrong units do not dominate the covariances.
FENCE = 3.0

# ---- A table's rounding

# A gap counts as a multiple of the step if it is within this fraction of a step from one.
NEAR_STEP = 0.2
# Without rounding, gaps of half a step are at least as common as whole ones. A step is significant
# if they are rarer by this many standard deviations.
STEP_EVIDENCE = 4.4
# Outliers of one size mimic a step, but leave more than this fraction of the values at the centre.
AT_CENTRE = 0.6
# Noise below the step still moves this fraction of the values off their centre, and this fraction
# of those by just one step.
MOVED, BY_ONE = 0.08, 0.8
# At most this many gaps are tried as the step.
STEPS_TRIED = 500

# ---- What a result reports

# A value is discounted if its σ / error is over DISCOUNT times its sample's median one; or is over
# DISCOUNT, while the value lies more than OUTLYING σ from the estimate.
DISCOUNT, OUTLYING = 1.5, 2.0
# A blunder (gross outlier) lies beyond Student's t quantile with this probability on each side.
OUTLIER_TAIL = 5e-4
# Rounds of rejecting blunders: first by the median residual, and then by the estimate of τ.
OUTLIER_ROUNDS = 3
# A sample is called skewed if the model has less than this weight against the sign test.
IN_EFFECT_THE_MEDIAN = 0.1
# A repr says nothing of skew in no more than this share of the groups.
SKEWED_BY_CHANCE = 0.03
