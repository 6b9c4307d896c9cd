"""One function over many neighbourhoods: a compiled loop on each core of a CPU, and vmap elsewhere."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpjax_fit.execution import memory
from gpjax_fit.execution.lanes import evenly, filled
from gpjax_fit.execution.runtime import cores, in_parallel, is_wide, program

CPU_ITEMS, WIDE_ITEMS = 16, 1024  # the most neighbourhoods in one call
CALL_FLOPS = 8e9  # a CPU's call takes this over size³ neighbourhoods, so that Ctrl-C is prompt
MATRICES = 12  # the size × size arrays in memory for one neighbourhood


@program(0, 1, 2, 3)
def _mapped(
    function: Callable[..., Array], static: Any, width: int, wide: bool, shared: Any, items: Any, count: Array
) -> Array:
    def one(item: Any) -> Array:
        return function(*static, shared, *item)

    if wide:
        return jax.vmap(one)(items)
    return lax.fori_loop(
        0,
        count,
        lambda i, out: out.at[i].set(one(jax.tree.map(lambda leaf: leaf[i], items))),
        jnp.zeros((len(jax.tree.leaves(items)[0]), width)),
    )


def over_neighborhoods(
    function: Callable[..., Array],
    static: tuple[Any, ...],
    shared: Any,
    items: Callable[[slice], tuple[Any, ...]],
    shape: tuple[int, int],
    size: int,
) -> np.ndarray:
    """A row of `function(*static, shared, *item)` for each item, from inside `computing`.

    `items` makes a slice of them when it is needed, so memory stays flat. Each has `size` runs.
    """
    out, wide, each = np.empty(shape), is_wide(), MATRICES * size * size
    memory.require(each / 4, f"A neighbourhood of {size:,} runs")

    def evaluate(first: int, made: Any, step: int) -> None:
        count = min(step, len(out) - first)
        if count < step:
            made = jax.tree.map(partial(filled, size=step), made)
        found = _mapped(function, static, shape[1], wide, shared, made, np.int32(count))
        out[first : first + count] = np.asarray(found)[:count]

    def pipelined(step: int) -> None:
        """Make each call's items on all cores, while the device works on those of the call before."""
        calls: list[Callable[[], Any]] = []
        for first in range(0, len(out), step):
            pieces = evenly(min(step, len(out) - first), max(CPU_ITEMS, step // (2 * cores())))
            lookups: list[Callable[[], Any]] = [
                partial(items, slice(first + own[0], first + own[-1] + 1)) for own in pieces
            ]
            made = in_parallel(lambda task: task(), [*calls, *lookups])[len(calls) :]
            calls = [
                partial(evaluate, first, jax.tree.map(lambda *parts: np.concatenate(parts), *made), step)
            ]
        for last in calls:
            last()

    if wide:
        memory.halving(pipelined, memory.how_many(each, min(max(len(out), CPU_ITEMS), WIDE_ITEMS)))
    else:
        step = min(max(int(CALL_FLOPS / size**3), 1), CPU_ITEMS)
        in_parallel(
            lambda first: evaluate(first, items(slice(first, min(first + step, len(out)))), step),
            range(0, len(out), step),
            memory.how_many(each, len(out)),
        )
    return out
