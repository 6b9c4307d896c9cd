"""Whether chains have converged: rank-normalised split R-hat and the bulk effective sample size.

Both follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Draws are (chains, length, p).
"""

import numpy as np
from scipy.special import ndtri


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Replace each draw by the normal quantile of its rank. Ties share their mean rank."""
    flat = draws.reshape(-1, draws.shape[2])
    scores = np.empty(flat.shape)
    for k, column in enumerate(flat.T):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        scores[:, k] = ndtri((counts.cumsum() - (counts - 1) / 2 - 3 / 8) / (len(flat) + 1 / 4))[places]
    return scores.reshape(draws.shape)


def _halved(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance within the chains and the total one. Both are 1 for a constant."""
    length, varies = chains.shape[1], np.ptp(chains, axis=(0, 1)) > 0
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    total = within * (length - 1) / length + chains.mean(axis=1).var(axis=0, ddof=1)
    return np.where(varies, np.maximum(within, 1e-12), 1.0), np.where(varies, total, 1.0)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return how far the chains disagree, in their centres or their widths. It is 1 if they agree."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    pairs = (_variances(_normal_scores(_halved(one))) for one in (draws, folded))
    return np.max([np.sqrt(total / within) for within, total in pairs], axis=0)


def ess(draws: np.ndarray) -> np.ndarray:
    """Return how many independent draws these are worth."""
    chains = _normal_scores(_halved(draws))
    (count, length, _), (within, total) = chains.shape, _variances(chains)
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[:length] / length
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1.0
    # Geyer's rule: sums of pairs, made to fall, up to the first that is negative.
    pairs = correlations[: length // 2 * 2].reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum(axis=0) - 1
    size = count * length
    return np.where(np.ptp(chains, axis=(0, 1)) > 0, size / np.maximum(time, 1 / np.log10(size)), size)
