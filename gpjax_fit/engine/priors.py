"""What is believed of the parameters beforehand. The paper's model has no prior."""

import numpy as np

from gpjax_fit.data.options import Options
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.model.parameters import ModelSpec, layout, learnt_levels, start_box

# Each is the scale of a hyperbolic prior (`deviance.penalty`), in the parameter's own units.
LEVEL_FLOOR, LEVEL_PLACES = 1.0, 0.5
BETA, WARP, ADDITIVE_WEIGHT, ADDITIVE_BETA = 1.0, 0.3, 1.5, 0.6
BETA_CENTRE = 0.5  # of the start box
ADDITIVE_CENTRE = -1.5
OWN_CENTRE = 0.4  # of the start box of one input alone
CROWDED = 0.05  # of the cube: an input whose median lies this near an end is spread over decades


def spanned_decades(design: UnitDesign) -> np.ndarray:
    """For each input, the warp that would centre its runs if they crowd at one end, and otherwise 0."""
    middle = np.array([np.median(np.unique(column)) for column in design.U.T.clip(0, 1)])
    near = np.minimum(middle, 1 - middle).clip(1e-7)
    crowded = (near < CROWDED) & np.equal(design.levels, 0) & (np.ptp(design.U, axis=0) > 0.2)
    return np.where(crowded, np.sign(0.5 - middle) * (2 * np.log10(1 / near - 1)).clip(None, 12), 0.0)


def prior(spec: ModelSpec, options: Options, design: UnitDesign) -> np.ndarray | None:
    """`Problem.prior`."""
    beliefs: dict[str, tuple[np.ndarray | float, float]] = {}
    if learnt_levels(spec):
        beliefs |= {"level_floor": (0.0, LEVEL_FLOOR), "level_places": (0.0, LEVEL_PLACES)}
    if options.auto:
        beliefs["beta"] = np.interp(BETA_CENTRE, (0, 1), start_box(options.corr, spec.d)), BETA
    if options.warped:
        beliefs["warp"] = spanned_decades(design), WARP
    if options.additive:
        own = np.interp(OWN_CENTRE, (0, 1), start_box(options.corr, 1))
        beliefs |= {
            "additive_weight": (ADDITIVE_CENTRE, ADDITIVE_WEIGHT),
            "additive_beta": (own, ADDITIVE_BETA),
        }
    if not beliefs:
        return None
    packing = layout(spec)
    centres = packing.changed(np.zeros(packing.size), **{name: pair[0] for name, pair in beliefs.items()})
    rates = packing.changed(np.zeros(packing.size), **{name: 1 / pair[1] for name, pair in beliefs.items()})
    return np.array([centres, rates])
