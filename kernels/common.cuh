// Shared by all kernels. The loader puts this text before each source, because CuPy's cache
// ignores edits to included files. NVRTC has no system headers.

typedef long long int64;
typedef unsigned long long uint64;

constexpr int THREADS = 256;
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr unsigned ALL_LANES = 0xffffffffu;

__device__ inline int64 global_thread() { return (int64)blockIdx.x * THREADS + threadIdx.x; }

// Unlike fmin, this spends nothing on NaN.
__device__ inline double smaller(double a, double b) { return a < b ? a : b; }
__device__ inline float smaller(float a, float b) { return fminf(a, b); }
// An int stands for the double that has it as its high word, and 0 as its low word.
__device__ inline double smaller(int a, int b) { return __hiloint2double(min(a, b), 0); }

// Numbers that are not negative have the order of their bits. Comparing those spares the float64
// unit, which on a workstation card runs at 1/64 of the rate of the others.
__device__ inline double smaller_positive(double a, double b) {
  return __double_as_longlong(a) < __double_as_longlong(b) ? a : b;
}
template <typename T>
__device__ inline auto smaller_positive(T a, T b) {
  return smaller(a, b);
}

// float32 pair terms arrive multiplied by 8, which keeps a product from flushing to zero.
template <typename Real>
__device__ inline double unscale(int columns) {
  return sizeof(Real) == 8 ? 1.0 : __hiloint2double((1023 - 3 * columns) << 20, 0);
}

// The sum over each group of WIDTH neighbouring lanes, in all of them.
template <int WIDTH, typename T>
__device__ inline T lane_sum(T value) {
#pragma unroll
  for (int step = WIDTH / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
}

// The sum over the block, in every thread. Its order is fixed, so results repeat.
template <typename T>
__device__ inline T block_sum(T value) {
  __shared__ T warp_sums[WARPS];
  value = lane_sum<WARP>(value);
  if (threadIdx.x % WARP == 0) warp_sums[threadIdx.x / WARP] = value;
  __syncthreads();
  T sum = 0;
  for (int warp = 0; warp < WARPS; ++warp) sum += warp_sums[warp];
  __syncthreads();
  return sum;
}

// Returns `carry` plus the values of all earlier threads, and adds the whole block's to `carry`.
template <typename T>
__device__ inline T block_prefix_sum(T value, T& carry) {
  __shared__ T warp_sums[WARPS];
  const int lane = threadIdx.x % WARP, own_warp = threadIdx.x / WARP;
  T through_lane = value;
#pragma unroll
  for (int step = 1; step < WARP; step *= 2) {
    const T earlier = __shfl_up_sync(ALL_LANES, through_lane, step);
    if (lane >= step) through_lane += earlier;
  }
  if (lane == WARP - 1) warp_sums[own_warp] = through_lane;
  __syncthreads();
  T before = carry + (through_lane - value);
  for (int warp = 0; warp < WARPS; ++warp) {
    if (warp < own_warp) before += warp_sums[warp];
    carry += warp_sums[warp];
  }
  __syncthreads();
  return before;
}
