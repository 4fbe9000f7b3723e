"""Model + shape -> sufficient statistic, algorithm, blocks and folds."""
