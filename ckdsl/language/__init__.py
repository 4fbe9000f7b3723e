"""Model text -> syntax tree with spans -> checked model; and the formatter."""
