// For members without ties, the sum of  w_j w_k prod_i min(f_ij, f_ik)  over rows j of each tile
// and rows k of all earlier tiles. That is nearly all of a long pair sum, and it needs no bounds,
// no corrections and no first column, whose minimum is always row j's.
//
// `Stored` is how values are kept and compared, `Real` how weights are kept, and `Number` how
// products are formed. For two floats, the values and the weights must be exact floats.
// LEAD columns come before the loop: 1, or for two floats 2 or 3, so that an even number is left.

constexpr int SPAN = 4;
constexpr int SIDE = 16;
constexpr int TILE = SPAN * SIDE;
// Earlier rows are staged one for each thread.
constexpr int STAGE = THREADS;

// The values of one thread's rows in one column, which load as whole vectors.
template <typename T>
struct alignas(16) Span {
  T of[SPAN];
};

// `values` is (members, d, n) and `weights` (members, n), of which `lengths` rows count. A `tied`
// member is left to pair_sums.cu. Each block writes one of the `partial_sums`.
// Blocks count (member, tile, segment of the earlier rows) from `first_block`.
template <typename Stored, typename Real, typename Number, int LEAD>
__global__ void __launch_bounds__(THREADS, 2)
earlier_pair_sums(const Stored* __restrict__ values, const Real* __restrict__ weights,
                  const int* __restrict__ lengths, const bool* __restrict__ tied,
                  double* __restrict__ partial_sums, int n, int d, int segments, int segment_rows,
                  int64 first_block) {
  constexpr int COLUMNS = 128 / sizeof(Stored);
  __shared__ Span<Stored> own[COLUMNS * SIDE], other[COLUMNS * STAGE / SPAN];
  __shared__ Span<Real> other_weights[STAGE / SPAN];

  const int64 block = first_block + blockIdx.x;
  const int most_tiles = (n + TILE - 1) / TILE;
  const int64 member = block / segments / most_tiles;
  const int own_row = block / segments % most_tiles * TILE, length = lengths[member];
  const int64 first_row = block % segments * segment_rows;
  if (tied[member] || own_row >= length || first_row >= own_row) {
    if (threadIdx.x == 0) partial_sums[block] = 0;
    return;
  }
  const int last_row = min(first_row + segment_rows, (int64)own_row);
  values += member * d * n;
  weights += member * n;

  const int slot = threadIdx.x % TILE;
  for (int column = 1 + threadIdx.x / TILE; column < d; column += THREADS / TILE) {
    const bool exists = own_row + slot < length;
    own[(column - 1) * SIDE + slot / SPAN].of[slot % SPAN] =
        exists ? values[(int64)column * n + own_row + slot] : Stored(0);
  }

  const int own_span = threadIdx.x / SIDE;
  double row_sums[SPAN] = {};
  for (int start = first_row; start < last_row; start += STAGE) {
    const int rows = min(STAGE, last_row - start), row = start + threadIdx.x;
    __syncthreads();
    if (threadIdx.x < rows) {
      other_weights[threadIdx.x / SPAN].of[threadIdx.x % SPAN] = weights[row];
      for (int column = 1; column < d; ++column) {
        other[((column - 1) * STAGE + threadIdx.x) / SPAN].of[threadIdx.x % SPAN] =
            values[(int64)column * n + row];
      }
    }
    __syncthreads();

    const int spans = (unsigned)rows / SPAN;
    Number recent[SPAN] = {};
#pragma unroll 1
    for (int span = threadIdx.x % SIDE; span < spans; span += SIDE) {
      Number products[SPAN][SPAN];
      Span<Stored> a = own[own_span], b = other[span];
      // One column of doubles is compared by the float64 unit, which takes an instruction less.
#pragma unroll
      for (int pair = 0; pair < SPAN * SPAN; ++pair) {
        products[pair / SPAN][pair % SPAN] = smaller(a.of[pair / SPAN], b.of[pair % SPAN]);
      }
      auto take_column = [&](int at) {
        a = own[at + own_span], b = other[at * (STAGE / TILE) + span];
#pragma unroll
        for (int pair = 0; pair < SPAN * SPAN; ++pair) {
          const int j = pair / SPAN, k = pair % SPAN;
          products[j][k] = times<Number>(products[j][k], smaller_positive(a.of[j], b.of[k]));
        }
      };
      // The first product of two floats has no low part to multiply.
      if constexpr (LEAD > 1) {
        a = own[SIDE + own_span], b = other[STAGE / SPAN + span];
#pragma unroll
        for (int pair = 0; pair < SPAN * SPAN; ++pair) {
          const int j = pair / SPAN, k = pair % SPAN;
          products[j][k] = times<Number>(products[j][k].hi, smaller(a.of[j], b.of[k]));
        }
      }
      if constexpr (LEAD > 2) take_column(2 * SIDE);
      // Two floats take two columns a trip, which brings each product back to its own register.
#pragma unroll 1
      for (int at = LEAD * SIDE; at != (d - 1) * SIDE; at += LEAD > 1 ? 2 * SIDE : SIDE) {
        take_column(at);
        if constexpr (LEAD > 1) take_column(at + SIDE);
      }
      const Span<Real> w = other_weights[span];
#pragma unroll
      for (int pair = 0; pair < SPAN * SPAN; ++pair) {
        add_product(recent[pair % SPAN], products[pair % SPAN][pair / SPAN], w.of[pair / SPAN]);
      }
    }
#pragma unroll
    for (int j = 0; j < SPAN; ++j) row_sums[j] += (double)recent[j];
  }

  double sum = 0;
#pragma unroll
  for (int j = 0; j < SPAN; ++j) {
    const int row = own_row + own_span * SPAN + j;
    if (row < length) sum += row_sums[j] * weights[row] * smaller(values[row], values[row]);
  }
  sum = block_sum(sum);
  if (threadIdx.x == 0) partial_sums[block] = sum * unscale<Real>(d);
}
