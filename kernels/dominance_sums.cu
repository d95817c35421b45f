// For each query point, the sum of the values of the points at or below it in every column.
//
// A thread has one query. Points pass through shared memory a tile at a time, and the thread keeps
// one bit for each of them, which any column can clear.

constexpr int WORDS = 4;
constexpr int TILE = WORDS * WARP;
constexpr int COLUMNS = 32;

// `ranks` is (members, d, n), `queries` (members, d, m), `values` (members, lines, n), and
// `partial_sums` (members, lines, segments, m). A segment takes every segments-th tile of points.
// Blocks count (member, line, segment of the points, block of queries). Without WEIGHTED every value
// is 1, and `values` is not read.
template <bool WEIGHTED>
__global__ void __launch_bounds__(THREADS, 2)
dominance_sums(const int* __restrict__ ranks, const int* __restrict__ queries, const double* values,
               double* partial_sums, int n, int m, int d, int lines, int segments,
               int64 first_block) {
  __shared__ __align__(16) int staged[COLUMNS][TILE];

  const int query_blocks = (m + THREADS - 1) / THREADS;
  const int64 block = first_block + blockIdx.x, job = block / query_blocks;
  const int64 line = job / segments, member = line / lines;
  const int query = block % query_blocks * THREADS + threadIdx.x;
  const int tiles = (n + TILE - 1) / TILE;
  ranks += member * d * n;
  queries += member * d * m;

  double sum = 0;
  int count = 0;
  for (int tile = job % segments; tile < tiles; tile += segments) {
    unsigned below[WORDS];
#pragma unroll
    for (int word = 0; word < WORDS; ++word) below[word] = ~0u;

    for (int first_column = 0; first_column < d; first_column += COLUMNS) {
      const int columns = min(COLUMNS, d - first_column);
      const int slot = threadIdx.x % TILE, point = tile * TILE + slot;
      __syncthreads();
      // A rank of n lies above every query.
      for (int column = threadIdx.x / TILE; column < columns; column += THREADS / TILE) {
        staged[column][slot] = point < n ? ranks[(int64)(first_column + column) * n + point] : n;
      }
      __syncthreads();
#pragma unroll 1
      for (int column = 0; column < columns && query < m; ++column) {
        const int limit = queries[(int64)(first_column + column) * m + query];
#pragma unroll
        for (int word = 0; word < WORDS; ++word) {
          // The sign of limit - rank is set where the point lies above; shift those signs in.
          unsigned above = 0;
#pragma unroll
          for (int bit = WARP - 1; bit >= 0; --bit) {
            above = __funnelshift_l(limit - staged[column][word * WARP + bit], above, 1);
          }
          below[word] &= ~above;
        }
      }
    }

#pragma unroll
    for (int word = 0; word < WORDS; ++word) {
      if constexpr (WEIGHTED) {
        const double* own = values + line * n + tile * TILE + word * WARP;
        for (unsigned left = query < m ? below[word] : 0; left; left &= left - 1) {
          sum += own[__ffs(left) - 1];
        }
      } else {
        count += __popc(below[word]);
      }
    }
  }
  if (query < m) partial_sums[job * m + query] = sum + count;
}
