"""Steland's adaptive thresholds for imbalanced classes: the theorems, and the Pima example."""

from theorycheck.derivations.adaptive_thresholds import designs, matrices, pima, residuals, rules, smoothing, thresholds

from theorycheck.studies import Study

study = Study(
    "Adaptive Thresholds for Monitoring and Screening in Imbalanced Samples",
    source="A. Steland, arXiv:2510.08035",
)
for section in (rules, thresholds, smoothing, residuals, matrices, pima, designs):
    section.add_to(study)

study.not_checked(
    "frechet-implies-hadamard",
    "Continuous Fréchet differentiability implies Hadamard differentiability.",
    source="Lemma 4.1",
    reason="It is about all maps between normed spaces.",
)
study.not_checked(
    "embedding",
    "The derivatives of the padded matrices are the embedded derivatives.",
    source="Lemma A.3(v)",
    reason="It fixes notation.",
)
study.not_checked(
    "outer-almost-surely",
    "The bootstrap is consistent outer almost surely.",
    source="Theorem 6.1",
    reason="A simulation cannot tell this mode of convergence from convergence in probability.",
)
