"""CUDA C++ sources, which `gpucop._engines.cuda` compiles with NVRTC on first use."""
