"""The tuned constants of the jump test, each with its reason.

They are one set for all data, and none refers to where a jump lies. docs/methods.md has the rules
that they enter. States are in spreads. Beside the code that uses them stand the bounds on the work,
the guards against rounding, and the ranks and spans within a formula that the page states in full.
"""

# Short windows, kinks and the state's scale.

#: The distinct states on each side of a short window. Four is the fewest that leave a line some
#: residuals, and beyond sixteen the kernel scan does as well.
WINDOW_LENGTHS = (4, 8, 16)

#: The short windows' share of the level, in the weighted Bonferroni bound. The kernel scan, which
#: finds the small jumps, keeps the rest, and loses about one point of power by it.
SHORT_WINDOW_SHARE = 0.1

#: A jump is plain, and no later window crosses it, if its Bonferroni p-value is below this. So the
#: short windows can reject at any level up to 10 %.
PLAIN_LEVEL = 0.01

#: The chance that one ratio exceeds about a whole kernel scan's 5 % critical value, on one side. A
#: proposal that passes it may be a smaller jump, and is no placebo for the others.
USUAL_TAIL = 0.0005

#: A jump lasts if so many innovations on each side of it differ. Fewer than eight cannot pass a
#: rank-sum test, and a shift in a persistent series shows only in a long run.
LASTING_LENGTHS = (8, 16, 32, 64)

#: A jump that does not last is plain only if its innovation is extreme at this level, by
#: Bonferroni's bound. In a random walk with heavy tails the kernel scan takes about as much again.
EXTREME_LEVEL = 0.025

#: The degrees of freedom over which the innovations' tail is fitted. Each has a variance, as the
#: errors are taken to.
TAIL_DOF = tuple(2 ** (power / 2) for power in range(3, 15))

#: A short window's placebo places reach this many of its lengths each way. Fewer leave its standard
#: error under 36 degrees of freedom, and more let a distant, calmer stretch set it.
PLACEBO_REACH = 12

#: The two-sided 1 % point of the normal distribution. It is the bar wherever a side question is put
#: to one estimate: whether a break is worth keeping, two windows disagree, or a value is extreme.
CLEAR = 2.576

#: A change of slope with this t-ratio is a sharp kink. A weaker one biases a ratio by less than
#: one, and fitting it would explain small jumps away.
SHARP = 6.0

#: A state is skewed if one tail is this many times as long as the other. Below it, a change of
#: scale hardly changes the windows.
SKEWED = 2.5

#: A tail ends this share from the end of the states, so that a few far ones do not set its length.
SKEW_TAIL = 0.025

#: The scales that a skewed state is tried on: its root and its log.
BOX_COX_POWERS = (0.5, 0.0)

# The estimates.

#: A side is at a pole when its normalising sum falls below this share of what it would be with
#: absolute weights, by degree. A signed kernel's local-linear determinant is small to begin with.
POLE_SHARE = (0.25, 0.05)

#: A line through absolute residuals can end below zero. The lower limit is held to this share.
LEAST_VOLATILITY_RATIO = 0.02

#: A control's step is this many times all its change over this many states on each side.
STEP_DOMINANCE = 3.0
STEP_NEIGHBOURS = 4

# The default interval.

#: It leaves out so many rows or clusters at each end, twice the fewest that a side may have. In a
#: long sample it leaves out the first of these shares, beyond which states are too sparse for one
#: bandwidth. In a short one it leaves out no more than the second, as the paper's method does.
TAIL_UNITS = 20
TRIM_RANGE = (0.01, 0.1)

# Seasons.

#: Minus the log p-value that a period needs in the periodogram, where hundreds are tried, and that
#: a term needs in the regression, whose errors are only roughly modelled. A season is then found in
#: about 1 % of series without one.
SEASON_EVIDENCE = 20.0
TERM_EVIDENCE = 12.0

#: To be found, a cycle must come round so many times: with two, a quarter of random walks have a
#: yearly one.
FEWEST_CYCLES = 3

#: A cycle with no more states than this, such as a day of hours, is fitted by dummies.
FEW_PHASES = 24

#: The lengths of the past whose means stand for the errors' persistence. With the last value alone,
#: a level that wanders under noise passes for a yearly cycle.
SEASON_LAGS = (1, 4, 16)

#: So many of the largest changes may be cliffs or wild values, and are pulled in for the search.
MOST_CLIFFS = 5

#: A gap may miss a multiple of the usual one by this share, as February does. The mean gap may be
#: this many steps.
LATTICE_TOLERANCE = 0.12
LATTICE_SPARSITY = 4

#: An ordinate of the periodogram is judged against the median of so many.
ORDINATES = 25

#: A simpler period is preferred if its harmonics have this share of the best one's power.
NEARLY_ALL = 0.9

#: Bounds on the work: the longest period that is sought and that may be given, the latest states
#: that are searched, the terms, and the harmonics of a day or a year.
LONGEST_PERIOD = 366
MAX_PERIOD = 2_000
SEASON_STATES = 20_000
MOST_SEASONAL_TERMS = 4
MOST_HARMONICS = 12

# The pilot, which chooses the bandwidth.

#: The prior on the log of the roughness falls as ``roughness**-ROUGHNESS_DECAY``. Without that, a
#: small jump is too easily explained as a rough curve, and the window shrinks until it is lost.
ROUGHNESS_DECAY = 0.8

#: It falls faster by this power beyond a roughness of ``n``, at which the slope changes by one
#: error sd over a spread. A short series cannot tell so sharp a bend from a jump, and most have
#: none.
FURTHER_DECAY = 1.7

#: The prior odds of each break, spread evenly over the data. Higher odds take steep stretches for
#: jumps, and lower ones take jumps for roughness.
BREAK_ODDS = 0.027

#: The odds are this many times higher under serial errors, which themselves take up steep
#: stretches, and whose estimate a jump that is passed over would inflate.
SERIAL_ODDS = 4.0

#: The prior standard deviation of a break's step and of its change of slope, in error sd. It sets
#: the price that a break pays for the two coefficients that it adds.
BREAK_SIZE = 2.5

#: The pilot reads the states within this of the interval, so that a far outlier sets no scale.
PILOT_REACH = 3.0

#: No local variance is below this share of their mean. Equal responses, as from rounding, would
#: otherwise take all the weight.
LEAST_VARIANCE = 0.01

#: The bandwidth is ``WIDTH * roughness**-0.25``, at which a curve's bias is a fixed share of the
#: standard error. As the roughness starts from one, this is also the widest window.
WIDTH = 1.035

#: The pilot's bandwidth and steps cost a window about twice so many rows a side, and the null draws
#: are widened to match. Without that, the size on real pairs of columns is three points higher.
SELECTION_COST = 1.25

#: The volatility's bandwidth is this much wider. That gains five points of power within the size.
VOLATILITY_WIDENING = 1.15

# The choice of the error covariance.

#: The level of the tests for correlation, low since a wrong finding costs power. Errors on evenly
#: spaced states, such as dates, are so often correlated that less evidence is asked of them.
CORRELATION_LEVEL, CORRELATION_LEVEL_FOR_DATES = 0.0025, 0.05

#: Serial correlation is allowed for if it can raise a jump's variance by more than this share.
LEAST_DESIGN_EFFECT = 0.1

#: A value is an outlier at this many typical changes between neighbours from its running median.
OUTLIER = 8.0

# The scale that the past predicts.

#: The decays of its exponentially weighted mean, from an ARCH(1)'s memory to years of daily data,
#: and that mean's shares in the scale. The rest is a constant, which bounds the weights.
SCALE_DECAYS = (0.5, 0.8, 0.93, 0.98)
SCALE_SHARES = (0.3, 0.6, 0.8, 0.93, 0.99)

#: The quasi-likelihood ratio at which clustering starts to count. Without any, few series reach it,
#: and the rest are spared a second fit.
CLUSTERING_EVIDENCE = 4.0

#: The state's own part of the scale is constant within bins of so many rows, and there are no more
#: bins than this. It and the past's part are fitted in turn, so many times.
SCALE_BIN_ROWS = 50
MOST_SCALE_BINS = 16
SCALE_ROUNDS = 4

# The volatility under fixed effects.

#: The Gauss-Newton steps, after which a ratio of 3 has settled to about a per cent.
UNMIXING_STEPS = 4

#: No step starts from a standard deviation below this share of their mean. The residuals there say
#: next to nothing of it, and the step would be wild.
LEAST_VOLATILITY = 0.15

# Plugins.

#: A part that ignores something is corrected only if its variance is off by over this factor. A
#: smaller one cannot be told from the difference between two sound estimators.
LEAST_PART_EFFECT = 1.25

#: Under dependence or weights, a part is reported if its standard errors or draws are usually
#: outside these multiples of the built-in's, or outside their squares on a tenth of the grid. The
#: upper one leaves room for the Gumbel limit.
SOUND_PART = (0.75, 1.5)

# The location of a change point.

#: In bandwidths from a first guess, the data that place a change point and the splits that are
#: tried. Every split then keeps half a bandwidth of data on each side.
LOCATION_WINDOW, LOCATION_REACH = 1.25, 0.75

# The median.

#: The sign of a residual is smoothed over ``SIGN_SMOOTHING / sqrt(n)`` error scales each way.
SIGN_SMOOTHING = 10.0

#: A running median of ``w`` residuals is misfit beyond ``CLEAR_MISFIT / sqrt(w)`` noise scales,
#: which is about four of its standard errors.
CLEAR_MISFIT = 6.0

#: The number of runs in a sample that stray rows may be expected to pass off as misfit.
CHANCE_RUNS = 0.01

#: The sparsity of the fit's band takes over from the local one between these ratios of the two.
#: With errors of one mode the ratio is about 1, with a standard deviation of 0.15 at 800 rows.
GAP_RATIOS = (1.3, 1.7)

#: The middle half of the responses needs so many distinct values. With fewer, the step from one
#: value to the next is a third of the interquartile range, and the median moves by such steps.
FEWEST_CENTRAL_VALUES = 5

#: The loss is quadratic within this share of the noise's scale, which makes the steps converge.
QUADRATIC_LOSS = 0.2

#: The largest share of the rows between the two quantiles of a band.
WIDEST_BAND = 0.6

#: The most median absolute errors in a first estimate of the scale, which is usually about one.
SCALE_CEILING = 3.0

#: A mass point has so many times the rows of the next value each way, unlike a rounded value.
MASS_POINT = 4

# The paper's method.

#: The line that is subtracted leaves out this share of the states at each end, lest a few far ones
#: set its slope.
LINE_TRIM = 0.05

#: The range of ``b``, in ``n**-0.2``. Below it the test has little power, and a smooth fit is
#: supple enough to mimic a jump. Above it a window of a short series spans most of the data. The
#: paper's own example chose 1.88, near its geometric centre.
BANDWIDTH_RANGE = (1.15, 3.0)

#: The range of ``h``, in ``b``. The paper needs ``h <= b``. Below it the residuals are overfitted,
#: and the test rejects too often. The paper's own example chose 0.9.
VARIANCE_RANGE = (0.8, 1.0)

#: A break must lower the criterion by ``BREAK_PENALTY * log(n)**2`` error variances. With less, a
#: steep stretch passes for a break and is given a wide window, in which the test rejects. With
#: more, a jump is passed over and drives the bandwidth down. It grows faster than Schwarz's
#: ``log(n)`` because the misfit of a curve, which a break also takes up, grows with ``n``.
BREAK_PENALTY = 0.24

#: The paper's shortest simulated series. The range is set for it; longer ones are undersmoothed.
SHORT = 200
