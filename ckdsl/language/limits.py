"""Limits on a model's size. They sit well above real use and make a slip of the finger fail quickly."""

CHARACTERS = 20_000_000  # Room to name a million columns one by one.
NESTING = 50  # Well within Python's limit on recursion.
COLUMNS = 5_000_000  # More markers than the densest arrays have.
EDGES = 50_000_000  # As pairs of 64-bit numbers, 800 MB.
STATES = 30_000  # The codes fit 16 bits.
ROWS = 1_000_000_000  # One column of them takes 8 GB.
COMPONENTS = 100  # Studies use tens at most.
# The time of a run is in proportion to each of these.
FOLDS = 1_000
DRAWS = 10_000
COPIES = 100
STEPS = 1_000_000

# A density: its text, and then what the algebra may make of it. Multiplying out can take exponential time.
DENSITY_NESTING = 12
DENSITY_PIECES = 1_000
POWER = 16
EXPANSION = 3_000
