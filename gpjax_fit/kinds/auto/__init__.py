"""`fit_auto`: fitting several candidate models, and averaging those that predict best."""
