"""The sizes above which a run is refused before it allocates anything. docs/run-file.md lists them."""

GRID_POINTS = 100_000
OUTPUT_TIMES = 100_000
SLICES = 100_000  # of a piecewise constant pulse
STEPS = 2_000_000
STEPS_WITHOUT_BATH = 50_000_000
LEVELS = 64  # the operators that read ρ have d⁴ numbers
DENSE_LEVELS = 25  # for the SSE, and distinct ones for the polaron frame, which have matrices for all pairs
MAP_LEVELS = 16  # a dynamical map has d⁴ numbers at each time
COMBINATIONS = 2**20  # of the delays of a correlation, or of the frequencies of a two-dimensional spectrum
GUESSES = 1000
SPINS = 64  # for the thermal state, whose sampling is not limited by LEVELS
SWEEPS = 10**9
RANK = 400
REALIZATIONS = 10**12
TASK_BYTES = 2 * 2**30
RESULT_BYTES = 8 * 2**30
RUN_FILE_BYTES = 16 * 2**20
