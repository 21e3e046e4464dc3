"""The paper's quantile study."""
