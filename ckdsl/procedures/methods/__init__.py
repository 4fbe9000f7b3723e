"""What is done with a procedure's knockoffs and tests. A procedure says which methods it can serve."""
