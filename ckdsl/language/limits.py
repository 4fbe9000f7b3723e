"""Limits on a model's size. They sit well above real use and make a slip of the finger fail quickly."""

CHARACTERS = 20_000_000
NESTING = 50
COLUMNS = 5_000_000
EDGES = 50_000_000
STATES = 30_000
ROWS = 1_000_000_000
FOLDS = 1_000
DRAWS = 10_000
COPIES = 100
COMPONENTS = 100
STEPS = 1_000_000

# A density: its text, and then what the algebra may make of it.
DENSITY_NESTING = 12
DENSITY_PIECES = 1_000
POWER = 16
EXPANSION = 3_000
