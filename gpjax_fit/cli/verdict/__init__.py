"""Whether a model is any good: its scores, the words for them, and those words as text or as a page."""
