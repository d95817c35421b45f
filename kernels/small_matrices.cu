// Products of a few long lines, and the factors of the small matrices that go with them.

// out = matrices (members, m, k) times lines (members, k, n). One thread for each of `size` entries.
__global__ void __launch_bounds__(THREADS)
thin_product(const double* __restrict__ matrices, const double* __restrict__ lines,
             double* __restrict__ out, int64 size, int m, int k, int n, int64 first_block) {
  const int64 at = first_block * THREADS + global_thread(), row = at / n;
  if (at >= size) return;
  lines += row / m * k * n + at % n;
  double sum = 0;
  for (int step = 0; step < k; ++step)
    add_product(sum, matrices[row * k + step], lines[(int64)step * n]);
  out[at] = sum;
}

// The inner products of the lines of first (members, m, n) and second (members, k, n). A block takes
// `segment_length` entries of one pair of lines. `partial_sums` is (members, m, k, segments).
__global__ void __launch_bounds__(THREADS)
line_products(const double* __restrict__ first, const double* __restrict__ second,
              double* __restrict__ partial_sums, int m, int k, int n, int segments,
              int segment_length, int64 first_block) {
  const int64 block = first_block + blockIdx.x, pair = block / segments;
  const int64 start = block % segments * segment_length;
  const int64 stop = min(start + segment_length, (int64)n);
  first += pair / k * n;
  second += (pair / k / m * k + pair % k) * n;
  double sum = 0;
  for (int64 at = start + threadIdx.x; at < stop; at += THREADS)
    add_product(sum, first[at], second[at]);
  sum = block_sum(sum);
  if (threadIdx.x == 0) partial_sums[block] = sum;
}

// L⁻¹ for each of the (members, d, d) matrices L Lᵀ, one block for each. Gaussian elimination turns
// a matrix into D Uᵀ for a unit lower triangle U, and the identity into U⁻¹. Then L⁻¹ = U⁻¹ / √D.
// Each step reads one row and one column of `work`, and writes only to the right of them and below.
__global__ void __launch_bounds__(THREADS, 2)
inverse_cholesky(const double* __restrict__ matrices, double* work, double* out, int d,
                 int64 first_block) {
  const int64 first = (first_block + blockIdx.x) * d * d;
  work += first;
  out += first;
  for (int at = threadIdx.x; at < d * d; at += THREADS) {
    work[at] = matrices[first + at];
    out[at] = at / d == at % d;
  }
  for (int pivot = 0; pivot < d; ++pivot) {
    __syncthreads();
    for (int at = (pivot + 1) * d + threadIdx.x; at < d * d; at += THREADS) {
      const int row = at / d, column = at % d;
      double* target = column > pivot ? work : out;
      target[at] -= work[row * d + pivot] / work[pivot * (d + 1)] * target[pivot * d + column];
    }
  }
  for (int at = threadIdx.x; at < d * d; at += THREADS) out[at] /= sqrt(work[at / d * (d + 1)]);
}
