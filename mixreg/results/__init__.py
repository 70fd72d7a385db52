"""What a fit offers: summaries, tests, intervals, predictions, effects and plots."""
