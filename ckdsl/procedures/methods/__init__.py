"""What is done with a procedure's knockoffs and tests. A procedure refuses what it cannot plan."""
