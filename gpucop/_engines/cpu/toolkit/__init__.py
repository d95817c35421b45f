"""What all CPU kernels are built with: compiling, caching, explicit vectors and threads."""
