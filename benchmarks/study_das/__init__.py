"""How well `das-trains` tracks: on simulated lines beside the paper's methods, and on a real street."""
