"""The elastic net on the mean's slopes: its maximum at one alpha, and the path through many."""
