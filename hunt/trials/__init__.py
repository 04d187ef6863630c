"""The table of trials. A trial draws a case, asks the product, and raises a Finding unless the answer is right."""

from __future__ import annotations

from collections.abc import Callable

from hunt.cases import Case
from hunt.trials import changes, claims, on_data, regularity, under_laws

# Each trial, and how often it is drawn. The dear ones are rarer, so that a case takes about two seconds on average.
TRIALS: dict[Callable[[Case], None], float] = {
    under_laws.derive: 16,
    under_laws.derive_curve: 3,
    under_laws.free_parameter: 1.5,
    under_laws.open_law: 1.5,
    under_laws.verify: 1.5,
    on_data.estimate: 20,
    on_data.estimate_curve: 4,
    on_data.bootstrap: 8,
    on_data.exported_python: 7,
    changes.change_on_data: 10,
    changes.change_under_law: 4,
    changes.wider_curve: 1,
    claims.right_claim: 4,
    claims.printed_claim: 4,
    claims.slip_under_law: 4,
    claims.general_slip: 4,
    claims.open_claim: 1.5,
    claims.assumed_claim: 1.5,
    claims.kernel_claim: 1,
    regularity.irregular: 2.5,
    regularity.second_order: 1,
    regularity.heavy_but_regular: 1,
}
