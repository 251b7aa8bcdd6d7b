"""How a bicoherence scatters when there is no coupling."""
