"""The tuned constants of the threshold models, each with its reason.

Sizes of batches, which change no result, stand beside the loops that they serve.
"""

# The search

#: A kink may lie between states, so a state with few values gets this many more candidates.
KINK_GRID = 200
#: Dynamic programming is quadratic in the candidates. Beyond this many it runs on a thinned grid,
#: and coordinate descent refines the result.
EXACT_CANDIDATES = 1500
#: Its operations. Many regressors get a thinner grid, so that it takes seconds.
PARTITION_WORK = 4e10
#: The joint search's table of cross-products, held to 32 MB.
JOINT_TABLE_ENTRIES = 4e6
#: Its sums by entity and candidate, held to 80 MB.
JOINT_SUM_ENTRIES = 1e7
#: The matrices of all its tuples, which set its time: about a second.
JOINT_MATRIX_ENTRIES = 6e7
#: A thinned grid may rank near-equal minima wrongly, so this many distant tuples are refined.
JOINT_STARTS = 4
#: Coordinate descent stops by itself in a few rounds; this ends a crawl of coupled kinks.
DESCENT_ROUNDS = 60
#: With several sets of effects, a pass of the search is exact at as many candidates as these
#: operations allow, and bounds the rest. More would cost more than the passes that they save.
KNOT_WORK = 4e7
#: It is exact at no fewer than this.
MIN_KNOTS = 32
#: Passes go on until the likelihood ratios under this, which are all that an interval can reach,
NEAR_RATIO = 40.0
#: are bounded this tightly. Their errors are far smaller than their bounds.
RATIO_TOLERANCE = 0.5

# The logistic transition

#: The least speed, per standard deviation of the state. Below it the weights are all but linear.
MIN_SPEED = 0.1
#: At this speed over the gap between two states, the weights are 0 and 1 to double precision.
JUMP_SPEED = 80.0
#: The sum of squares has local minima, so this many of the grid's best are followed downhill.
LOGISTIC_STARTS = 8
#: Steps of the pattern search: enough to tell the basins apart, as Gauss-Newton does the rest.
PATTERN_STEPS = 14
#: Passes over several transitions. Each ends with a joint step, so few are needed.
LOGISTIC_ROUNDS = 5
#: Rows are summed in this many cells of the state, so that a trial costs the same for any sample.
LOGISTIC_CELLS = 1000
#: With fewer rows in transition, a threshold and a speed merely fit those rows: it is a jump.
MIN_TRANSITION_ROWS = 5
#: So it is with a smaller share of the rows, if the likelihood ratio does not reject a jump.
MIN_TRANSITION_SHARE = 0.05

# Rank

#: A column is collinear when a QR factorisation leaves less than this share of its sum of squares:
#: about half of the digits.
COLLINEAR = 1e-17
#: A parameter moves along a flat direction of the sum of squares if it has this share in it.
#: Rounding error leaves shares many digits smaller.
FLAT_SHARE = 1e-6
#: A row with more leverage than this is fitted exactly, so its residual says nothing.
EXACT_LEVERAGE = 1 - 1e-9

# Standard errors and intervals

#: Beyond this many entries in the clusters' blocks of the hat matrix, leverage is taken by row.
JACKKNIFE_ENTRIES = 2_000_000
#: With this many clusters the plain cluster-robust errors and t(G - 1) keep their size, so the
#: default makes no small-sample correction.
MANY_CLUSTERS = 500
#: Nor is the jackknife the default where its blocks have more entries, and would take seconds.
DEFAULT_JACKKNIFE_ENTRIES = 10_000_000
#: Predictions times rows for which each prediction has its own degrees of freedom: half a second.
POINTWISE_DF_WORK = 5e7
#: Andrews' rule for the HAC lags diverges at a unit root, so its AR(1) coefficient stops here.
MAX_AUTOCORRELATION = 0.97
#: The autoregression of errors along time has at most so many lags: a year of months, and one,
SIEVE_LAGS = 13
#: and in a short series one for so many rows.
SIEVE_ROWS_PER_LAG = 10
#: A bootstrap takes turns among so many quantiles of its estimate.
SIEVE_SPREAD = 25
#: The search for a break's date takes as much out of the errors as so many fixed trends would.
SEARCHED_DATE = 3
#: Up to this ratio of the variances on a threshold's two sides, their average keeps the coverage.
UNEQUAL_VARIANCES = 4
#: A kink's Hessian gives way to ``J' J`` where it is under this share of it in some direction,
#: since its inverse is then mostly noise.
MIN_HESSIAN = 0.1

# Tests

#: Beyond so many rows, a draw at every candidate costs much and adds little to one at a selection.
LONG_SAMPLE = 20_000
#: A selection is also made where all the candidates' moment matrices would exceed 32 MB.
MOMENT_ENTRIES = 4_000_000
#: The size of that selection. The continuity correction covers the peaks between its points.
SELECTED_CANDIDATES = 1000
#: Its size where each candidate's score variance takes a pass over the rows.
DIRECT_CANDIDATES = 400
#: The operations of all those passes: a few seconds.
DIRECT_WORK = 2e9
#: Sums of scores are drawn as normal only if the squared residuals weigh as so many equal ones.
MIN_EFFECTIVE_ROWS = 1000
#: A quartic can follow a step or two bends, and spends few degrees of freedom.
LINEARITY_DEGREE = 4
#: The rows that start Tsay's recursion, as in the R package NTS.
TSAY_START = 40
#: A row with more leverage than this ends its chunk, lest it cost the later rows their digits.
TSAY_LEVERAGE = 1e3
#: A summary reports a missing shift of level at this level of significance: seldom in vain.
LEVEL_SHIFT_ALPHA = 0.01
#: It looks at the thresholds and, as a missing shift can displace them, at so many candidates.
LEVEL_SHIFT_CANDIDATES = 7

# Residuals

#: The lags of a diagnostic by default, as in statsmodels' AutoReg: so many, or a fifth of the rows.
DIAGNOSTIC_LAGS = 10
#: Residuals are clearly autocorrelated if a test rejects at this level,
SERIAL_LEVEL = 0.01
#: and some autocorrelation is at least this. A smaller one moves a variance by under a fifth.
SERIAL_CORRELATION = 0.1
#: From this first autocorrelation on, the state puts neighbours in time in the same regime.
PERSISTENT_STATE = 0.3

# Impulse responses

#: Draws of the parameters behind a band: ten lie beyond each end of one at 95 %.
BAND_DRAWS = 400
#: Each has `reps` over this many paths, so that the band costs ten times the response.
BAND_PATH_DIVISOR = 40
#: A response that leaves out more than this share of a regime's histories says so.
LOST_HISTORIES = 0.5

# Systems

#: With fewer rows than this for each coefficient of an equation, a regime is mostly fitted noise.
MIN_ROWS_PER_COEFFICIENT = 2
#: A state is compared with the series and so many of their lags: up to two years of months.
STATE_LAGS = (0, 4, 12, 24)
#: It is a function of them if they leave less than this share of its spread: single precision.
EXACT_STATE = 1e-6
#: It is nearly one if they leave less than this share of the variance of its innovation,
NEAR_STATE = 0.05
#: given the most of these lags that the rows allow, and half as many leads,
NEAR_STATE_LAGS = (16, 12, 8, 6, 4, 2, 1)
#: over the last periods of a long sample.
NEAR_STATE_ROWS = 600
#: A split of the state is compared with the series and the most of these lags that leave
SPLIT_LAGS = (12, 4, 1)
#: ten rows for each weight, and as many crossings of the split as weights, and at least so many.
#: With fewer, some weights would reproduce any split.
SPLIT_CROSSINGS = 8
#: A regressor that equals a lag of the response on so many first rows is taken for that lag.
LAG_ROWS = 200
#: The level at which a state without a delay is reported as correlated with the errors.
ENDOGENEITY_LEVEL = 0.01
#: A root is near one if the rows times their distance is under this. With 200 rows, that is 0.85:
LOCAL_TO_UNITY = 30
#: in a shorter series it must still exceed this.
PERSISTENT_ROOT = 0.8
#: The Bartlett factor of the test of regimes takes `reps` samples, held between these counts,
BARTLETT_DRAWS = (50, 400)
#: and so many fixed-regressor draws of each. Its error is then 2 to 6 %.
BARTLETT_INNER_DRAWS = 2
#: It is a ratio of two maxima over the same candidates, so a few of them will do,
BARTLETT_CANDIDATES = 12
#: and so will the last rows of a long sample: the factor falls as a sample grows.
BARTLETT_ROWS = 2000
#: A sample that strays this many of the data's spreads has exploded, and is left out.
RUNAWAY = 1e6
#: The check of stability follows so many paths
STABILITY_PATHS = 200
#: for so many periods, in which a root of 1.01 multiplies a series by 145,
STABILITY_STEPS = 500
#: and calls a path explosive once it is this many of the data's ranges away from them.
EXPLOSIVE_RANGES = 100
#: A model is explosive from this share of such paths. One or two of them are the luck of the seed.
EXPLOSIVE_SHARE = 0.025

# Limits on size

#: Rows times coefficients of the largest design matrix: 400 MB, of which a fit holds a few copies.
MAX_ENTRIES = 50_000_000
#: Arithmetic operations of a search. This many take about a minute.
MAX_WORK = 2e11
#: Drawing a path's error and taking its quantiles cost as much as so many terms of its mean.
PATH_OVERHEAD = 50
#: A step costs the interpreter as much as so many paths.
STEP_OVERHEAD = 4000
#: More regimes than this are a mistake in the call.
MAX_REGIMES = 100
#: So is a longer horizon.
MAX_STEPS = 100_000
#: What a fit of each shape costs at the least, in operations of a search.
FIT_OVERHEAD = {"jump": 4e6, "kink": 8e6, "logistic": 1e8}
