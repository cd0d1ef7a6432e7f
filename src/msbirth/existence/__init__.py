"""From weights of tuples to probabilities of existence. `Posterior` is the calibrated rule."""
