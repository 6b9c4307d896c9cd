"""The choice of device and mapping, and the rehearsal on a CPU."""

import re
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import runs

import gpjax_fit as gf
from gpjax_fit.execution import devices
from gpjax_fit.execution.rehearsal import rehearsed
from gpjax_fit.execution.runtime import computing, program


@dataclass(frozen=True)
class Card:
    platform: str


@pytest.mark.parametrize("platform", ["tpu", "METAL", "unheard of"])
def test_a_device_without_float64_gets_the_cpu_and_a_warning(gp, platform, monkeypatch):
    monkeypatch.setattr(
        jax, "local_devices", lambda backend: jax.devices(backend) if backend else [Card(platform)]
    )
    with pytest.warns(UserWarning, match=f"{platform}.*no float64.*the CPU is used"):
        assert gf.fit(*runs()).deviance == pytest.approx(gp.deviance, abs=1e-9)


@pytest.mark.parametrize(
    ("platform", "variable", "wide"),
    [
        ("cpu", "", False),
        ("gpu", "", True),
        ("cpu", "wide", True),
        ("cpu", " Wide", True),
        ("gpu", "cpu", False),
    ],
)
def test_the_mapping_follows_the_device_unless_it_is_set(platform, variable, wide, monkeypatch):
    monkeypatch.setattr(devices, "default_device", lambda: Card(platform))
    monkeypatch.setenv("GPJAX_FIT_MAPPING", variable)
    assert devices.is_wide() == wide


def test_an_unknown_mapping_is_refused(monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "gpu")
    with pytest.raises(ValueError, match=r"GPJAX_FIT_MAPPING is 'gpu'. Set it to wide or cpu"):
        gf.fit(*runs())


def test_a_rehearsal_makes_no_batched_lapack_call_and_changes_no_number(monkeypatch):
    def one(A):
        def step(_, B):
            slope = jax.grad(lambda B: jnp.linalg.cholesky(B).sum() + jnp.linalg.solve(B, B[0] + 1)[0])(B)
            return lax.cond(B[0, 0] > 0, lambda: B + jnp.linalg.eigh(slope @ slope.T)[0][-1], lambda: B)

        return lax.fori_loop(0, 2, step, A)

    def batched_calls(jitted):
        calls = re.findall(r"custom_call @lapack.*", jitted.lower(A).as_text())
        return [call for call in calls if re.search(r"tensor<(2x)?5x3x3", call)]

    A = np.eye(3) + np.random.default_rng(0).random((2, 5, 1, 1))
    function = jax.vmap(jax.vmap(one))
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "wide")
    with computing():
        assert batched_calls(jax.jit(function))
        assert not batched_calls(program()(function).jitted())
        np.testing.assert_allclose(jax.jit(rehearsed(function, ()))(A)[1, 3], jax.jit(one)(A[1, 3]), 1e-12)
