"""A weighted average of other models, of any kinds."""
