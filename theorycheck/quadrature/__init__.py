"""The value of a graph under a law, by quadrature. Nothing here takes a derivative of a functional."""
