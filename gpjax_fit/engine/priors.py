"""The priors on the parameters. The paper's model has none."""

import numpy as np

from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.model.deviance import penalty
from gpjax_fit.model.families import Correlation
from gpjax_fit.model.parameters import BETA_LIMIT, ModelSpec, layout, learnt_levels, start_box

# Each is the scale of a hyperbolic prior (`deviance.penalty`), in the parameter's own units.
LEVEL_FLOOR, LEVEL_PLACES = 1.0, 0.5
BETA, WARP, ADDITIVE_WEIGHT, ADDITIVE_BETA = 6.0, 0.6, 1.5, 0.6
LEVEL_INFLATION = 8.0  # see `level_calibration`; it is set by the error bars' coverage on test functions
BETA_CENTRE = 0.5  # the centre of β's prior, as a fraction of the way across the start box
ADDITIVE_CENTRE = -1.5
OWN_CENTRE = 0.4  # the same for an additive term's β, in the start box for one input
VAGUE = 0.5  # the curvature that `effective_parameters` assumes for a parameter with no prior
CROWDED = 0.05  # an input whose median is this near an end of the unit interval spans decades


def spanned_decades(design: UnitDesign) -> np.ndarray:
    """Return for each input the warp that would centre its runs if they crowd at one end, or else 0."""
    middle = np.array([np.median(np.unique(column)) for column in design.U.T.clip(0, 1)])
    near = np.minimum(middle, 1 - middle).clip(1e-7)
    crowded = (near < CROWDED) & np.equal(design.levels, 0) & (np.ptp(design.U, axis=0) > 0.2)
    return np.where(crowded, np.sign(0.5 - middle) * (2 * np.log10(1 / near - 1)).clip(None, 12), 0.0)


def effective_parameters(prior: np.ndarray, parameters: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return each output's effective number of parameters: those that the data, not the prior, decide."""
    curvature = penalty(prior, parameters)[2]
    vague = np.where(curvature > 0, 0.0, VAGUE)
    covariance = np.linalg.inv(information + vague[:, None] * np.eye(len(prior[0])))
    return np.sum(1 - (curvature + vague) * np.einsum("mkk->mk", covariance), axis=1).clip(0, len(prior[0]))


def level_calibration(spec: ModelSpec, parameters: np.ndarray, n: int) -> np.ndarray:
    """Return each output's factor on the MSE, which allows for having estimated the levels' positions.

    A categorical input's levels have estimated positions ("level_places") and a least distance apart
    ("level_floor"). The positions count as tuned parameters as far as they decide the distances.
    """
    counts, tuned = [spec.levels[k] for k in learnt_levels(spec)], np.zeros(len(parameters))
    if counts:
        floors, places = (layout(spec).part(parameters, name) for name in ("level_floor", "level_places"))
        for floor, own in zip(floors.T, np.split(places, np.cumsum(counts)[:-1], axis=1), strict=True):
            apart = 2 * own.var(axis=1, ddof=1).sum(axis=1)  # the mean squared distance between two places
            tuned += (own.shape[1] - 1) * apart / (apart + 10**floor)
    return 1 + LEVEL_INFLATION * np.minimum(tuned / n, 1.0)


def own_centre(corr: Correlation) -> float:
    """Return the centre of the prior on the β of an input's additive term."""
    return float(np.interp(OWN_CENTRE, (0, 1), start_box(corr, 1)))


def _beta_centre(corr: Correlation, design: UnitDesign) -> np.ndarray:
    """Return the centre of β's prior, shifted for inputs whose runs span more or less than the cube."""
    span = np.ptp(design.U, axis=0)
    span = np.where((span > 0) & np.equal(design.levels, 0), span, 1.0)
    centre = np.interp(BETA_CENTRE, (0, 1), start_box(corr, design.d))
    return (centre - getattr(corr, "power", 1) * np.log10(span)).clip(-BETA_LIMIT, BETA_LIMIT)


def prior(spec: ModelSpec, settings: Settings, design: UnitDesign) -> np.ndarray | None:
    """Return `Problem.prior`: each parameter's centre and inverse scale, (2, q), or None for no prior."""
    beliefs: dict[str, tuple[np.ndarray | float, np.ndarray | float]] = {}
    if learnt_levels(spec):
        # The lower the floor, the more finely each level's position must be tuned. This prior is about the
        # penalty per decade that integrating out the positions would give. Without it, a few runs can tie
        # levels together by chance.
        scales = LEVEL_FLOOR / (np.array(spec.levels)[learnt_levels(spec)] - 1)
        beliefs |= {"level_floor": (0.0, scales), "level_places": (0.0, LEVEL_PLACES)}
    if settings.priors:
        beliefs["beta"] = _beta_centre(settings.corr, design), BETA
    if settings.warped:
        decades = spanned_decades(design)
        beliefs["warp"] = decades, WARP * (1 + np.abs(decades))
    if settings.additive:
        beliefs |= {
            "additive_weight": (ADDITIVE_CENTRE, ADDITIVE_WEIGHT),
            "additive_beta": (own_centre(settings.corr), ADDITIVE_BETA),
        }
    if not beliefs:
        return None
    packing = layout(spec)
    centres = packing.changed(np.zeros(packing.size), **{name: pair[0] for name, pair in beliefs.items()})
    rates = packing.changed(np.zeros(packing.size), **{name: 1 / pair[1] for name, pair in beliefs.items()})
    return np.array([centres, rates])
