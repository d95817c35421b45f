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

// A number as the unrounded sum of two floats, which is good to about 46 bits. On a card whose
// float64 runs at 1/64 rate, ten float instructions are far quicker than one on doubles.
// The _rn intrinsics keep the compiler from fusing away the roundings that are being measured.
struct TwoFloats {
  float hi, lo;
  __device__ TwoFloats(float high = 0, float low = 0) : hi(high), lo(low) {}
  __device__ explicit operator double() const { return (double)hi + lo; }
};

// Products in each kind of number. An fma gives the exact rounding error of a float product.
template <typename Number, typename A, typename B>
__device__ inline Number times(A a, B b) {
  return a * b;
}
template <>
__device__ inline TwoFloats times(float a, float b) {
  const float hi = __fmul_rn(a, b);
  return {hi, fmaf(a, b, -hi)};
}
template <>
__device__ inline TwoFloats times(TwoFloats a, float b) {
  const TwoFloats p = times<TwoFloats>(a.hi, b);
  return {p.hi, fmaf(a.lo, b, p.lo)};
}
template <>
__device__ inline TwoFloats times(TwoFloats a, TwoFloats b) {
  const TwoFloats p = times<TwoFloats>(a, b.hi);
  return {p.hi, fmaf(a.hi, b.lo, p.lo)};
}

// sum += a b.
template <typename Real>
__device__ inline void add_product(Real& sum, Real a, Real b) {
  sum = fma(a, b, sum);
}

// Knuth's two-sum, once `rounded` is known to be the sum plus a b: all that was lost goes to `lo`.
__device__ inline void keep_the_rest(TwoFloats& sum, float a, float b, float rounded) {
  const float taken = __fsub_rn(rounded, sum.hi);
  const float lost = __fsub_rn(sum.hi, __fsub_rn(rounded, taken));
  sum = {rounded, __fadd_rn(sum.lo, __fadd_rn(lost, fmaf(a, b, -taken)))};
}
__device__ inline void add_product(TwoFloats& sum, TwoFloats a, TwoFloats b) {
  keep_the_rest(sum, a.hi, b.hi, __fadd_rn(sum.hi, __fmul_rn(a.hi, b.hi)));
  sum.lo = fmaf(a.hi, b.lo, fmaf(a.lo, b.hi, sum.lo));
}
// Only for terms that are not negative. Nothing cancels then, so the product needs no rounding.
__device__ inline void add_product(TwoFloats& sum, TwoFloats a, float weight) {
  keep_the_rest(sum, a.hi, weight, fmaf(a.hi, weight, sum.hi));
  sum.lo = fmaf(a.lo, weight, sum.lo);
}
