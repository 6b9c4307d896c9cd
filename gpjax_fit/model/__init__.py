"""The paper's model in pure JAX, written for one problem. Nothing here raises on values or prints."""
