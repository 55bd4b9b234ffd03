"""How code runs: compilation, vectors and threads. Nothing here knows of images."""
