"""The constants of the default bandwidth rule, set by simulation, each with its reason.

They are one set for all data, and none refers to where a jump lies. docs/methods.md has the rule
that they enter, and tests/jump_test/test_constants.py a test that fails without each. States are in
spreads.
"""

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

#: The bandwidth is ``WIDTH * roughness**-0.25``, at which a curve's bias is a fixed share of the
#: standard error. As the roughness starts from one, this is also the widest window.
WIDTH = 1.035

#: A change of slope ``k`` biases the ratio in proportion to ``k sqrt(p) bandwidth**1.5``, with
#: ``p`` the precision for a unit of the state there. That is held to this bound; else a long series
#: with a kink would be given a wide window, and reject.
KINK_BIAS = 20.0

#: The null law is widened by this factor, since the same data chose the bandwidth.
ALLOWANCE = 1.015
