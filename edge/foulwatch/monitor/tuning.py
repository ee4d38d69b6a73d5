"""Every threshold of the monitor, with its unit and its origin.

A "limit" is the exchanger's fouling limit as an R_f, and a "share" is of 1/K unless it says.
"Tuned" means on simulated plants with seeds under 10,000, by the benchmarks `verdicts`,
`kinds` and `diagnosis`. The priors of the fault models stand beside them, in diagnosis/.
"""

# Intake
CLOCK_JUMP_S = 2.0  # more than NTP ever slews between two polls
CLOCK_DRIFT = 0.01  # share of the time between two polls; a slewed clock stays well within it
GAP_SPACINGS = 2.5  # one lost row is no gap, and two are
MOST_SAMPLES = 512  # of one signal in one interval; bounds the memory
SPIKE_RANGES = 5.0  # interquartile ranges: well beyond Tukey's "far out" fence of 3
SPIKE_BANDS = 3.0  # accuracies, so that a quiet signal keeps its last digit's flicker
FLOW_SWING = 0.2  # share of a flow, within one interval; tuned
FROZEN_SAMPLES = 20  # of one value, at the least; noise repeats so long once in a million
FROZEN_HOLDS = 4.0  # times the longest hold seen before; tuned on coarse sensors
FROZEN_CHANGES = 10  # seen before a signal's habits count as known
FROZEN_IMBALANCE = 0.05  # share of the duty by which the balance contradicts a still signal; tuned
HABIT_MEMORY, HABIT_STRIDE = 12, 5  # changes studied; of a lively signal, one in so many is
HOLD_KEPT = 0.97  # of the longest hold, at each change: it fades over some thirty
JITTER_SKIPS, JITTER_REVERSALS = 0.3, 0.35  # shares of steps; white noise reverses in 2 of 3

# Quality
CALM_LOAD = 0.015  # share of a flow or a temperature difference; under the default accuracy
MOST_JITTER = 0.15  # the same: a load that always moves by more is never calm; tuned
SURGE = 0.025  # the same, for a move that leaves both duties equal; tuned
NEVER_SETTLES_S = 3600.0  # of thermal lag, at which outlets trail a quarter of the daily swing
START_LAGS = 3  # thermal lags after a start: a first-order lag is then within 5 %
SETTLED_LAGS = 10  # between two results, after which nothing of the first is left
STORED_HEAT = 0.05  # imbalance that shows a transient by itself; tuned
STORED_HEAT_WITH_SURPRISE = 0.02  # and when R_f is off its trend too; tuned
GROSS_IMBALANCE = 3.0  # times `max_imbalance`, beyond which K means nothing
TELLING_IMBALANCE = 0.03  # puts K 1.5 % off, which is its usual error
IMBALANCE_MEMORY = 20  # results
LOW_RESOLUTION = 0.12  # σ of K as a share: a third of a usual limit
IDLE_K = 0.5  # of the expected K. Blocking half of the channels leaves more than this
IDLE_K_AT_LIMIT = 0.45  # of the K at the limit, while nothing else is expected
IDLE_RESOLUTION = 3.0  # times the usual σ of K: the temperature changes have shrunk as much
BLOCKED_DP = 0.3  # log of a pressure drop's rise that tells a blockage from idling
FAR_OFF = 0.12  # limits between a result and the trend that are worth a doubt; the promise is 0.15
FAR_OFF_Z = 2.6  # standard deviations, which scatter passes in one result of a hundred
UNSURE_TREND = 0.07  # σ in limits: FAR_OFF is then passed now and then; tuned

NETWORK_REACH = 0.04  # share of K between the FFNN and the balance; it never needs more

# History
EARLIER_CYCLES = 6  # kept; they bound the snapshot
CYCLE_BINS, EARLIER_CYCLE_BINS = 36, 16  # a bin spans at most its cycle over this
RECENT_OCTAVES = 18  # e-folds of result count, see History.compact; bounds the bins to about 100
FINEST_GROWTH = 0.15  # of a bin's distance from the present, which it may span
LIKE_LOAD = 0.1  # log of a flow or of the inlets' difference
LOOSE_RESULTS, FRESH_RESULTS = 96, 32  # not yet pooled, before and after History.thin
WARM_UP_H = 0.4  # time constant of a start's effect on K; public chiller logs settle in 20 min
WARM_UP_RESULTS = 1.5  # the same in a coarse log, whose first rows are means over the start

# Estimator: the prior of the clean law. Dittus-Boelter's exponent is 0.8, a plate's about 0.67.
HOT_SHARE_SIGMA, FLOW_EXPONENT = 0.17, (0.7, 0.1)  # the latter as mean and σ
# The log of a film's resistance for 100 K of cooling: its mean and σ for a fluid without a
# viscosity (water has 1, a lube oil 1.5), and the share by which a known one may be off.
UNKNOWN_FILM_SLOPE, FILM_DOUBT = (0.0, 0.7), 0.35
HELD, HELD_NOISE = 0.25, 0.1  # how far a held outlet strays, over a free one, less this many K
LAW_FORGETS = 0.05  # share of the first doubt that each cleaning restores
# The usual σ of each part of the model, which the plant's own history soon overrules.
USUAL_SIGMAS = {
    "noise": 0.006,  # share; what ordinary instruments give
    "quick_scatter": 0.003,  # share
    "middle_scatter": 0.003,  # share
    "slow_scatter": 0.003,  # share
    "rate": 1.0,  # limits in a cycle
    "bend": 1.5,  # limits in a cycle, by which the rate wanders in one; tuned
    "first_hours": 0.07,  # limits; measured curves jump by up to 0.3
    "load": 0.03,  # share for each e-fold of a load, beyond the clean law
    "load_bend": 0.01,  # share
    "warm_up": 0.02,  # share
}
CORRELATED_SHARE = 0.9  # of each scatter's variance, that the next slower one usually has; tuned
PARAMETER_RANGES = (0, 0, -3, -3, -1, -1, -1, -0.5), (1, 1.5, 3, 3, 1, 1, 1, 0.5)
STEP_FAVOUR = 1.05  # in z, over an excursion, which has two ends to choose
FIRST_SCATTER = 0.03  # share; the σ from which learning starts
USUAL_WEIGHT, LEARNED_WEIGHT = 1.0, 3.0  # results that a usual σ, or the last cycle's, is worth
USUAL_CYCLE_H = 100.0  # the time scale of a first cycle, until it is older than this
FIRST_HOURS = 0.02  # share of the time scale
QUICK_RESULTS, SLOW_SHARE = 3.0, 0.1  # memory of scatter: in results; as a share of a cycle's
LOAD_RANGE = 0.2  # squared log of a load, within which K errs alike
LOAD_NOISE = 0.05  # log of a load; a larger move is no noise, even of a poor meter
INLET_NOISE = 0.5  # K; the same for a thermometer
NOISE_STEPS = 6  # median steps, each about σ, within which a load is taken as still; tuned
LEAST_RESISTANCE = 0.1  # share of 1/K_0; only keeps a wild fit's 1/K above zero
VARIANCE_RANGE = 1e-3, 1e4  # of the usual ones; only keeps Σ invertible
SETTLED_VARIANCES = 1.0, 0.3  # log of their change that ends the iteration: later; in a first fit
WARM_UP_TAIL = 3.0  # times as long as a warm-up, for which results scatter more; tuned
# What a plant may do although it has not yet shown it. Verdicts are tested against this.
WIDE_LOAD, WIDE_WARM_UP = 0.25, 0.2  # shares, as above; public logs swing by 30 % with the load
WIDE_SCATTER, WIDE_RESULTS = 0.05, 6  # a share, and the results after which half of it is left
WIDE_DRIFT, WIDE_DRIFT_H = 0.08, 6.0  # the same for weather and routine, in hours
# σ of 1/K_0 over its lawless spread with the load: if it is known at which load K holds, or not.
LAWLESS_PLACED, LAWLESS_UNPLACED = 0.55, 1.1  # tuned
WARM_UP_MISFIT = 0.3  # share of a warm-up; tuned
PARTED_DUTIES = 2.0  # σ of 1/K's error for each unit of a new imbalance; it is large near a cross
FAULT_DOUBT = 0.5  # share of what a diagnosis says that a fault adds to R_f
ONSET_DOUBT = 4  # results; the diagnosis pools them in threes
STEP_Z, PASSING_Z = 4.0, 4.0  # standard deviations: chance passes them once in 15,000
MANY_DROPPED, HEAVIEST_TAILS = 0.2, 1.8  # share of results; the most by which σ grows; tuned
FALL_Z = 2.5  # the same for a fall as large as a cleaning, which is expected; tuned
LEAST_STEP = 0.04  # limits; a smaller one is left to the trend
LEAST_SCATTER = 0.005  # share; below it, quiet instruments would show up the model's own error
SURPRISE_Z = 3.0  # Shewhart's limit
REVISE_SHARE = 0.025  # of the cycle's time scale, between two estimates
REVISE_RESULTS = (4, 1024)  # at the least and at the most, between two estimates
QUICK_PACE = 32  # results within REVISE_SHARE, from which they count as quick; tuned
# After so many uneventful results under one estimate, only one in so many is studied in full. That
# delays nothing by more than a quarter of the estimate's age.
ROUTINE_AFTER, ROUTINE_STRIDE = 32, 8
REVISE_GROWTH = 5  # a cycle's results over those that may come between two estimates
LEAST_NEWS = 0.001  # share of the hours watched that those results must span; tuned
FIRST_RESULTS = 16  # of a history, from which a first fit is worth iterating
REGROWTH = 2.0  # σ of the rate after a step that is still open, in limits a cycle
REFERENCE_H = 336.0  # of first running, over which the weather evens out and the season does not
FRESH_H = 12.0  # a first result later than this after a cleaning may be fouled already
FRESH_LEVEL = 0.3  # σ in limits of what a cleaning leaves; a partial one leaves up to half
LEARNED_RESULTS = 30
DEEPEST_DIP = 0.15  # limits by which early roughness may beat the clean K, as measured curves do
EARLY_RATE = 1.5  # of the first deposit, over that of what follows; tuned on falling rates
CLEANER = 0.015  # share by which a cleaning must beat the best one to replace it; K's usual error

# Cycles. A cleaning takes away at least these shares of the limit and of the deposit. Flakes take
# up to a quarter, and a stop makes a cleaning likelier.
# The last number is the fall's size in standard deviations, by the wide model; tuned.
CLEANING_AFTER_STOP, CLEANING_WHILE_RUNNING = (0.12, 0.3, 2.8), (0.2, 0.42, 4.8)
LANDS_ON_CLEAN = (0.12, 0.8)  # share of a fall, and the factor on its σ: chance seldom does; tuned
LASTING_FALL = 0.65  # share of a fall while running that the results since must keep; tuned
FEIGNED = 0.7  # imbalance over the step in K: one wrong flow gives 2, a thermometer about 1
SLIGHT_CLEANING = 0.65  # limits; a smaller one is rarer, and needs more evidence; tuned
SUDDEN = 0.6  # share of a step that comes from one result to the next; tuned
UNSEEN_DEPOSIT = (0.3, 5.0)  # limits and σ of a fall to below an assumed baseline; tuned
REMOVED_DEPOSIT = 0.5  # share of a fall that must have been seen as deposit
WORST_CLEAN_K = 0.25  # limits by which a data sheet may be off; more is deposit left on
FIRST_SHIFT_H = 8.0  # operating hours watched before any verdict on cleaning
LASTING_RESULTS = 3  # after a step, before it can be judged
CLEANING_RESULTS = 4  # warm-ups in coarse logs last up to 3
BURST_RESULTS = 6  # runs of outliers last up to 5
PLAIN_FALL = 6.0  # σ of one result; a smaller fall must last longer, by the square; tuned
FADING_RESULTS = 20  # but no longer than this; tuned
DIAGNOSED_RESULTS = 13  # the diagnosis needs three blocks, and may just have missed one
LONGEST_WARM_UP_H = 3.5  # of those in public logs
FALL_WAIT = 0.08  # share of the hours before a fall, for which it must last; tuned
WAIT_WITHOUT_START = 0.25  # share of that wait; tuned
LEAP = 0.15  # limits; a deposit does not grow by more between two results
LEAP_WAIT, LEAP_WAIT_H = 0.5, 24.0  # share of the hours before a leap, and at the most
UNDONE = 0.3  # share of a jump by which it may miss the level that it returns to; tuned
YOUNG_CYCLE = 0.25  # of the last cycle's length: a fall in it may be the same cleaning
SAME_CLEANING_S = 60.0
RECORDING_SLACK_H = {"recorded": 1.0, "detected": 24.0}  # between two reports of one cleaning
UNSET_CLOCK_H = 0.25  # operating hours in which a gateway has had its time from the network
LATEST_ZONE_H, EARLIEST_ZONE_H = 12.0, 14.0  # a local day, against the same date in UTC

# Diagnosis. Its times are in results, and all of it is tuned.
# Log odds of a fault against none: to look again soon and hold the cleaning alarms; to name it at
# a second look; at the first; at a second look in a first shift, or to withdraw a cleaning for it.
SUSPECTED_ODDS, NAMED_ODDS, CLEAR_ODDS, SURE_ODDS = -1.0, 1.5, 3.5, 4.5
LEAP_Z = 5.0  # standard deviations: a point so far out is looked at as soon as it can be
ROW_RESULTS, SOON = 3, 9  # the finest that the history is looked at; what a fault must have lasted
AFTER_PATTERN, WHILE_HELD = 12, 60  # between two looks
ROUTINE, SLOWEST_ROUTINE = (30, 192), 1024  # the same, for a sound plant; where results are quick
LONG_WAIT_H = 24.0  # between two looks at a fault, however few the results
FRESH_FOR, KEPT_WHILE_HELD = 108, 72  # until a fault's onset is fixed; the latest that then count
CLEANING_ON_TRIAL = 30  # after a detected cleaning, in which a fault may yet explain it
SPOILT = 0.03  # share of 1/K by which a fault must put R_f off: a tenth of a usual limit
IMPOSSIBLE_RESULTS = 10  # before impossible readings name their transmitters

# Forecast
HORIZON_H = 10 * 8766.0
FLAT_FOR_H = 168.0  # after a week without a rise, the limit is out of sight
SWING = 0.2  # limits by which a day's load and weather move R_f; from the solar plant's logs
LEAST_RISE = 0.02  # limits; what sound instruments drift by
STEADY_LOAD = 0.03  # log of a flow or of the inlets' difference
WIDEST_INTERVAL = 200.0  # high over low; a wider one is no forecast
TOO_EARLY = 5.0  # high over low; nobody books a crew on a wider interval
NEVER_CHANCE = 0.7  # from which the limit is called out of sight; tuned
LINE_BAND = (0.32, 2.9)  # the 10 and 90 % quantiles of true over straight-line time left
LEAST_LEFT = 0.05  # share of a forecast, below which it is not counted down
EARLY = 4.0  # hours foreseen for each one watched
STALE = 0.05  # of the cycle's time scale
AS_CLEAN = 0.05  # limits between two cycles' first points; less than any partial cleaning leaves
STEADY_BAND = 0.2  # of the way to the 10 and 90 % points, so about the 40 to 60 % points; tuned
WIDEST_BAND = 0.1  # share of the time left; more would put `clean_soon` off its time
NEW_PACE, NEW_PACE_Z = 0.4, (2.0, 3.2)  # log of a change that counts in full; its z from 0 to full
NEW_PACE_REACH = 1.6  # times the way to the new pace's date, which is itself unsure; all tuned
SCORED_SHARES = (0.3, 0.9)  # of a cycle's life, between which its forecasts are scored
SCORED_REACH = 1.15  # of a cycle's length: as far as its curve is carried on to find its life
NOTE_RATIO = 1.12  # of the ages of two forecasts that are kept: one is within 3 % of mid-cycle
SCORED_CYCLES, ERRORS_TOLD = 8, 3
TRUSTED_CYCLES = 5.0  # scores that the network's own interval is worth; tuned
LEAN_Z = 1.5  # standard errors, under which a lean is taken for chance; tuned
WORST_MISS = 2.5  # reaches, see scorecard.py; one upset must not set the interval for years

# Limits, as shares of 1/K_0
USUAL_LIMIT = 0.43  # that of K_R = 0.7, the common choice
LEAST_LIMIT, FARTHEST_LIMIT = 0.05, 10.0  # what instruments resolve; what no deposit reaches
OPEN_VALVE = 0.97  # of its travel; positioners seldom report the last few per cent
SET_POINT_SLACK = 0.3  # K, the default accuracy of a thermometer

# Alarms
ABSENT_RESULTS = 10  # in a row without a signal: more than a restart of its device takes
DUE_AT, DUE_UNTIL = 0.99, 0.9  # limits; source A orders the cleaning within 1 %
ALARM_Z = 3.0  # standard deviations of the trend, by the wide model; tuned
SURELY_DUE, SURELY_FOULED = 0.5, 0.25  # limits that the deposit must reach even so; tuned
LEAD_H, LEAD_SHARE = 72.0, 0.25  # the default notice, or this share of the cycle if that is less
SOON_UNTIL, SOON_LINGERS = 1.5, 0.25  # lead times; they keep `clean_soon` from chattering
SURELY_LASTS = 0.95  # odds of a later window that end the warning; it was raised under 90 %
ODDS_FALL = 0.85  # of the log-odds under 90 %, by a date; tuned on simulated plants
HABIT_SPANS = 3  # a span must fit so often into the history, before its stops are counted on
ABOVE_CLEAN = 0.1  # share of 1/K_0: data sheets are seldom further off
FOULED, CLEAN_AGAIN = 0.15, 0.1  # limits, for the diagnosis `fouling`

# Costs
CLEAN_K_DOUBT = 0.035  # σ of 1/K_0 as a share, for the thickness; tuned so that its ± holds
FARTHEST_CLEANING = 8.0  # times the hours watched, to which the cheapest time is sought
FARTHEST_TOLD = 2.0  # and to which it is told, as one further off swings with every slope; tuned
BEND_GAIN = 0.7  # misfit of a bent curve over that of a straight one, for the bend to count; tuned
