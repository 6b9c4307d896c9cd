"""Large designs: each run is modelled, and each point predicted, from a neighbourhood of the runs.

The method is Katzfuss, Guinness and Lawrence's scaled Vecchia approximation. Runs are near if they are near
once each input is stretched by its fitted correlation, and β keeps the paper's meaning.

1. `fitting` starts from an exact fit of a few runs that are spread over the design.
2. `searching` descends on a sample of the likelihood's terms, so only the k-d tree's cost grows with n.
3. `model` predicts each point by an exact GP, with a mean and σ² of its own, on the runs from `nearest`.
4. `error_bars` scales the MSE so that ±2s covers 95% of some runs, or whole sweeps, that are held out.

Neighbours are all but perfectly correlated, and what tells them apart lies in R's smallest eigenvalues. So
the threshold is `nug_thres` plus 10, as far as 30. The nugget is the most that the paper's δ_lb could be at
that threshold in any neighbourhood.
"""
