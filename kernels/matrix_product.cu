// The batched matrix product, in float64.
//
// A block computes one square tile of the result. Both operands pass through shared memory a few
// steps of the inner axis at a time, and each thread keeps a small square of sums in registers.

constexpr int SIDE = 16;
constexpr int EACH = 4;
constexpr int TILE = SIDE * EACH;
constexpr int STEPS = 16;
static_assert(SIDE * SIDE == THREADS && STEPS == SIDE, "The staging gives a thread EACH values.");

// `left` is (members, m, k), `right` (members, k, n), and `out` (members, m, n). Blocks count
// (member, tile of rows, tile of columns). A thread's rows and columns are SIDE apart, so that
// neighbouring threads read and write neighbouring values.
__global__ void __launch_bounds__(THREADS, 2)
matrix_product(const double* __restrict__ left, const double* __restrict__ right, double* out,
               int m, int k, int n, int64 first_block) {
  // The padding puts the rows that one warp reads into different banks.
  __shared__ double staged_left[TILE][STEPS + 1];
  __shared__ double staged_right[STEPS][TILE];

  const int row_tiles = (m + TILE - 1) / TILE, column_tiles = (n + TILE - 1) / TILE;
  const int64 block = first_block + blockIdx.x, member = block / column_tiles / row_tiles;
  const int x = threadIdx.x % SIDE, y = threadIdx.x / SIDE;
  const int first_row = block / column_tiles % row_tiles * TILE + y;
  const int first_column = block % column_tiles * TILE + x;
  left += member * m * k;
  right += member * k * n;

  double sums[EACH][EACH] = {};
  for (int start = 0; start < k; start += STEPS) {
    __syncthreads();
#pragma unroll
    for (int i = 0; i < EACH; ++i) {
      const int row = first_row + i * SIDE, column = first_column + i * SIDE;
      staged_left[y + i * SIDE][x] = row < m && start + x < k ? left[(int64)row * k + start + x] : 0;
      staged_right[y][x + i * SIDE] =
          column < n && start + y < k ? right[(int64)(start + y) * n + column] : 0;
    }
    __syncthreads();
#pragma unroll 4
    for (int step = 0; step < STEPS; ++step) {
#pragma unroll
      for (int i = 0; i < EACH; ++i) {
#pragma unroll
        for (int j = 0; j < EACH; ++j) {
          add_product(sums[i][j], staged_left[y + i * SIDE][step], staged_right[step][x + j * SIDE]);
        }
      }
    }
  }

#pragma unroll
  for (int i = 0; i < EACH; ++i) {
#pragma unroll
    for (int j = 0; j < EACH; ++j) {
      const int row = first_row + i * SIDE, column = first_column + j * SIDE;
      if (row < m && column < n) out[(member * m + row) * n + column] = sums[i][j];
    }
  }
}
