"""Model + data -> cells, response, confounders, and what they say of the guarantee. It is bound once."""
