"""Made-up sites, for the tests of summaries."""

import numpy as np
import pandas as pd

import ckdsl

NUMBERS = [f"x{j}" for j in range(1, 7)]
LINEAR = "response y\ngiven [site, age]\ncovariates rest ~ any(effects = linear)\n"
CURVED = "response y\ngiven [site, age]\ncovariates rest ~ any\n"
GAUSSIAN = "response y\ngiven [site, age]\ncovariates x[1..6] ~ gaussian\n"


def site_table(rows, number, rng):
    """Each site has means of its own. x1, x3 and the ward matter."""
    z = rng.standard_normal((rows, len(NUMBERS)))
    table = pd.DataFrame(z + 0.6 * np.roll(z, 1, axis=1) + 0.4 * number, columns=NUMBERS)
    table["ward"] = rng.choice(["east", "north", "west"], rows, p=[0.5, 0.3, 0.2])
    table["smokes"] = rng.integers(0, 2, rows)
    table["age"], table["site"] = rng.normal(50, 10, rows).round(), f"s{number}"
    mean = 0.4 * table.x1 - 0.3 * table.x3 + 0.5 * (table.ward == "north") + 0.02 * table.age + number
    return table.assign(y=mean + rng.standard_normal(rows))


def site_tables(sizes=(400, 300, 200), seed=0):
    rng = np.random.default_rng(seed)
    return [site_table(rows, number, rng) for number, rows in enumerate(sizes)]


def summaries(text, tables):
    """The model, and each table's summary, like the first."""
    model = ckdsl.parse(text)
    first = model.summarise(tables[0])
    return model, [first, *(model.summarise(table, like=first) for table in tables[1:])]


def pooled(tables):
    return pd.concat(tables, ignore_index=True)
