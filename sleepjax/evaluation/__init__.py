"""Agreement, calibration, sleep statistics, and analyses of probabilities and embeddings."""

# Not lazy: `agreement` and `sleep_statistics` would be hidden by their modules once those were
# imported. Nothing here loads more than NumPy.
from sleepjax.evaluation.agreement import agreement, confusion_matrix
from sleepjax.evaluation.calibration import (
    brier_score,
    expected_calibration_error,
    fit_temperature,
    reliability_curve,
)
from sleepjax.evaluation.consensus import majority, soft_consensus
from sleepjax.evaluation.divergence import (
    consensus_agreement,
    cross_compare,
    entropy,
    kl_divergence,
    label_distribution,
    mean_entropy,
    median_kl,
)
from sleepjax.evaluation.domains import domain_divergence, feature_kl
from sleepjax.evaluation.embeddings import probe_accuracy, project
from sleepjax.evaluation.information import (
    same_stage_partners,
    subject_information,
    superfluous_information,
)
from sleepjax.evaluation.pre_softmax import (
    slow_wave_correlation,
    slow_wave_power,
    softmax_alignment,
)
from sleepjax.evaluation.review import review_gain, trust_roc, worth_review
from sleepjax.evaluation.scores import Scores
from sleepjax.evaluation.significance import compare_methods, paired_test, subject_scores
from sleepjax.evaluation.sleep_statistics import sleep_statistics

__all__ = [
    "Scores",
    "agreement",
    "brier_score",
    "compare_methods",
    "confusion_matrix",
    "consensus_agreement",
    "cross_compare",
    "domain_divergence",
    "entropy",
    "expected_calibration_error",
    "feature_kl",
    "fit_temperature",
    "kl_divergence",
    "label_distribution",
    "majority",
    "mean_entropy",
    "median_kl",
    "paired_test",
    "probe_accuracy",
    "project",
    "reliability_curve",
    "review_gain",
    "same_stage_partners",
    "sleep_statistics",
    "slow_wave_correlation",
    "slow_wave_power",
    "soft_consensus",
    "softmax_alignment",
    "subject_information",
    "subject_scores",
    "superfluous_information",
    "trust_roc",
    "worth_review",
]
