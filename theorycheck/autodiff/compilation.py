"""Run a JAX function once, whatever the caller's JAX settings and whichever release of JAX is installed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from theorycheck.language.arithmetic import Array

# Each graph runs once, so optimising it, or folding its constants, would cost more than it saves. XLA's options come
# and go between releases, so these are only hints: they save time, and every one may be absent.
_HINTS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "constant_folding",
}


@cache
def _are_accepted(*hints: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile(compiler_options=dict(hints))
    except Exception:  # The class of this error also differs between releases.
        return False
    return True


def run_once(function: Callable[..., Any], *arguments: Array) -> Any:
    """`function(*arguments)` in double precision, with NumPy arrays in place of JAX's in what it returns."""
    # These settings hold for this thread only, and the caller's come back afterwards.
    with (
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.no_tracing(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.check_tracer_leaks(False),
        jax.transfer_guard("allow"),
        np.errstate(all="ignore"),
    ):
        options: dict[str, Any] = dict(
            hint for hint in _HINTS.items() if _are_accepted(*_HINTS.items()) or _are_accepted(hint)
        )
        compiled = jax.jit(function).lower(*arguments).compile(compiler_options=options)
        return jax.tree.map(np.asarray, compiled(*arguments))
