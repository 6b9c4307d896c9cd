"""The README's example in a new process compiles little the first time, and nothing the second."""

import os

from support import in_child

from bench.first_use import EXAMPLE

REPORT = """
print(sum("jaxpr_to_mlir" in event for event in events))
print([name for name in ("optax", "scipy.optimize", "scipy.spatial", "scipy.stats") if name in sys.modules])
"""
LISTEN = """
import jax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
"""


def test_the_example_compiles_once_and_imports_nothing_slow(tmp_path):
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env |= {"GPJAX_FIT_CACHE": str(tmp_path / "programs"), "GPJAX_FIT_MAPPING": "cpu"}
    first, second = (in_child(LISTEN + EXAMPLE + REPORT, env=env, cwd=tmp_path).splitlines() for _ in "12")
    assert len(list((tmp_path / "programs").iterdir())) == 1
    assert second[-2:] == ["0", "[]"]
    assert int(first[-2]) > 0
    assert first[:-2] == second[:-2]
