// Reverses and scales up to 128 numbers, with one mistake or none.

enum Mistake {
  NONE,
  NO_BARRIER_BEFORE_READ,
  NO_BARRIER_BEFORE_WRITE,
  BARRIER_IN_GUARD,
  GLOBAL_OVERRUN,
  SHARED_OVERRUN,
  UNINITIALISED,
};

template <Mistake MISTAKE>
__global__ void reverse(float* data, int n, float scale) {
  __shared__ volatile float staged[128];
  const int own = threadIdx.x;
  if (MISTAKE != UNINITIALISED) staged[own] = 0;
  __syncthreads();
  if (MISTAKE == BARRIER_IN_GUARD && own >= n) return;

  const bool inside = own < n + (MISTAKE == GLOBAL_OVERRUN);
  if (inside) staged[own + (MISTAKE == SHARED_OVERRUN) * n] = data[own];
  if (MISTAKE != NO_BARRIER_BEFORE_READ) __syncthreads();
  const float mirrored = staged[own < n ? n - 1 - own : own];
  if (MISTAKE != NO_BARRIER_BEFORE_WRITE) __syncthreads();
  if (MISTAKE != NO_BARRIER_BEFORE_READ) staged[own] = mirrored;
  if (inside) data[own] = scale * mirrored;
}
