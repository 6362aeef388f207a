"""The weighted sum of one slot's rates: `sca`, the baselines and the paper's Algorithm 1."""
