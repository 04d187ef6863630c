"""Lemmas A.2 and A.3: the matrix calculus behind the multivariate residuals."""

from typing import Any

from theorycheck.studies import Derivative, Differential, Identity, Matrix, Study, Vector

SOLUTION = "I = identity(C); D = unvec(inv(kron(I, C) + kron(C.T, I)) @ vec(I))"
ROOT = "R = sqrtm(A); I = identity(A); K = kron(I, R) + kron(R.T, I)"
PRINTED = "unvec(inv(K) @ vec(I))"
# Each coordinate is truncated on its own, as in the paper's estimators.
TRUNCATED = "V = [X*(abs(X) <= tau), Y*(abs(Y) <= tau)]; mu = E(V)"
PAIR = "X ~ logistic(1, 1); e ~ normal(0, 1); Y = X/2 + e"


def solves(**options: Any) -> Identity:
    settings: dict[str, Any] = {"where": SOLUTION, "sizes": (2, 3), "points": 150} | options
    return Identity("C @ D + D @ C", "I", **settings)


def add_to(study: Study) -> None:
    pair: dict[str, Any] = {"over": {"A": Matrix(), "B": Matrix()}, "points": 100}
    study.claim(
        "vec-identities",
        "vec AB = (I ⊗ A) vec B, and vec BA = (Aᵀ ⊗ I) vec B.",
        Identity("vec(A @ B)", "kron(identity(A), A) @ vec(B)", **pair),
        Identity("vec(B @ A)", "kron(A.T, identity(A)) @ vec(B)", **pair),
        source="Lemma A.2(i)",
    )
    study.claim(
        "sylvester-solution",
        "For any regular C, D = vec⁻¹((I ⊗ C + Cᵀ ⊗ I)⁻¹ vec I) solves CD + DC = I.",
        solves(over={"C": Matrix()}, given="det(C) != 0", first={"C": [[1, 0], [0, -1]]}),
        source="Lemma A.2(ii)",
        expect="refuted",
    )
    study.claim(
        "sylvester-solution-corrected",
        "It does if no two eigenvalues of C sum to 0, as when C is positive definite.",
        solves(over={"C": Matrix("positive definite")}),
        solves(
            over={"S": Matrix(), "eigenvalues": Vector()},
            where=f"C = S @ diag(eigenvalues) @ inv(S); rows = outer(eigenvalues, eigenvalues^0); {SOLUTION}",
            given=["det(S) != 0", "rows + rows.T != 0"],
        ),
        source="Lemma A.2(ii), corrected",
    )
    study.claim(
        "moment-derivatives",
        "The truncated mean has derivative μ′(Δ) = ∫ u dΔ, and the truncated covariance ∫ uuᵀ dΔ − μ′(Δ)μᵀ − μμ′(Δ)ᵀ.",
        Derivative(
            f"{TRUNCATED}; join(mu, cov(V))",
            "dmu = Delta(V); join(dmu, Delta(outer(V, V)) - outer(dmu, mu) - outer(mu, dmu))",
            PAIR,
            parameters={"tau": 2},
        ),
        source="Lemma A.3(i), (ii)",
    )
    # The printed matrix is q×q, so it is also tried in the one way it could act on a direction: from the left.
    study.claim(
        "sqrt-differential",
        "With R = Σ^½, the differential of Σ^½ is vec⁻¹((I ⊗ R + Rᵀ ⊗ I)⁻¹ vec I).",
        Differential("sqrtm(A)", f"{ROOT}; {PRINTED} @ D"),
        Differential("sqrtm(A)", jacobian=f"{ROOT}; {PRINTED}"),
        source="Lemma A.3(iii)",
        expect="refuted",
    )
    study.claim(
        "sqrt-differential-corrected",
        "It is (I ⊗ R + Rᵀ ⊗ I)⁻¹, as in the first display of the proof. The printed matrix equals R⁻¹/2.",
        Differential("sqrtm(A)", jacobian=f"{ROOT}; inv(K)"),
        Identity(PRINTED, "inv(R)/2", over={"A": Matrix("positive definite")}, where=ROOT, sizes=(2, 3), points=50),
        source="Lemma A.3(iii), corrected",
    )
    # Here the shapes do not conform at all, so the q×q matrix is applied to the direction first.
    study.claim(
        "inverse-sqrt-differential",
        "The differential of Σ^−½ is −(R⁻¹ ⊗ R⁻¹) vec⁻¹((I ⊗ R + Rᵀ ⊗ I)⁻¹ vec I).",
        Differential("inv(sqrtm(A))", f"{ROOT}; -kron(inv(R), inv(R)) @ vec({PRINTED} @ D)"),
        source="Lemma A.3(iv)",
        expect="refuted",
    )
    study.claim(
        "inverse-sqrt-differential-corrected",
        "It is −(R⁻¹ ⊗ R⁻¹)(I ⊗ R + Rᵀ ⊗ I)⁻¹.",
        Differential("inv(sqrtm(A))", jacobian=f"{ROOT}; -kron(inv(R), inv(R)) @ inv(K)"),
        source="Lemma A.3(iv), corrected",
    )
    study.differential("sqrt", "The differential of Σ^½", "sqrtm(S)")
    study.differential("inverse-sqrt", "The differential of Σ^−½", "inv(sqrtm(S))")
