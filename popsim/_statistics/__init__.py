"""Statistics of a sweep's trials: shares with confidence intervals, and fits of how a mean grows with n."""
