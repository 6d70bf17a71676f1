"""The tuned constants of the dynamic panel, each with its reason."""

#: A step has a level, a height and a place. A cubic is the least that tests such a step too.
INSTRUMENT_DEGREE = 3
#: Higher powers of a rank are weak instruments, and a mistake in the call.
MAX_INSTRUMENT_DEGREE = 20
#: An eigenvalue of a matrix of cross-products is rounding error below this share of the largest.
NULL_EIGENVALUE = 1e-12
#: However many the instruments, the search keeps this many candidates.
MIN_CANDIDATES = 200
#: The candidates of the test of linearity. Its statistic is smooth, and each costs a pass.
TEST_CANDIDATES = 50
#: The candidates of one draw of the grid bootstrap. The criterion hardly moves between them.
BOOTSTRAP_CANDIDATES = 200
#: The critical value moves slowly, so is drawn at this many thresholds and interpolated.
NULL_THRESHOLDS = 9
#: They are spread over the thresholds whose GMM distance is below this, far above any usual
#: critical value.
PLAUSIBLE_DISTANCE = 30.0
#: Beyond this many instruments for each entity, the summary warns of their bias.
MANY_INSTRUMENTS = 0.5
#: A variable is held as a sparse row if less than this share of it differs from zero.
SPARSE_SHARE = 0.15
