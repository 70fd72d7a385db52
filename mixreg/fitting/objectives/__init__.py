"""The likelihood as a solver sees it: plain, by quadrature, or by Laplace's approximation. Start at `objective.py`."""
