"""Pictures of emulators. matplotlib is imported only when one is drawn, and nothing calls `show`."""

from gpjax_fit.plot.diagnostics import plot_coverage, plot_loo, plot_main_effect, plot_sensitivity
from gpjax_fit.plot.predictions import plot_emulator

__all__ = ["plot_coverage", "plot_emulator", "plot_loo", "plot_main_effect", "plot_sensitivity"]
