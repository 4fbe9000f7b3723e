"""The procedures for the other questions: what differs, and what modifies an effect."""
