"""Finding the inputs at which a simulator matches measurements: calibration and history matching.

`emulated.Emulated` is all that is asked of an emulator, a set or a field. `problem.Problem` joins that to the
observations and the priors. `smc.sample` runs on the host, and asks only for scores at batches of points.
Those come from compiled programs: the kind's `stacked_for_sampling`, and `likelihood.misfit_lanes`.
"""
