// Sums over pairs of rows of  w_j w_k prod_i (tied ? t_ij : min(f_ij, f_ik)).
//
// A block takes one tile of rows against a segment of other tiles, and each thread keeps
// SPAN x SPAN pairs in registers. Columns pass through shared memory a group at a time, so one
// instance serves every d. `Real` multiplies within a group, and `Product` across groups.

constexpr int SPAN = 4;
constexpr int SIDE = 16;
constexpr int TILE = SPAN * SIDE;
// A float32 sum of more tiles than this would lose digits.
constexpr int TILES_BETWEEN_FLUSHES = 8;

template <typename Real>
struct Staged {
  static constexpr int COLUMNS = 128 / sizeof(Real);
  alignas(16) Real own[COLUMNS][TILE], own_tied[COLUMNS][TILE], other[COLUMNS][TILE];
  alignas(16) Real other_weights[TILE];
};

__device__ inline bool same(float a, float b) { return a == b; }
__device__ inline bool same(double a, double b) {
  return __double_as_longlong(a) == __double_as_longlong(b);
}

// Copies one tile of some columns to shared memory, with zeros past the last row.
template <typename Real>
__device__ inline void stage(Real (*target)[TILE], const Real* source, int columns, int first_row,
                             int length, int n) {
  const int slot = threadIdx.x % TILE, row = first_row + slot;
  for (int column = threadIdx.x / TILE; column < columns; column += THREADS / TILE) {
    target[column][slot] = row < length ? source[(int64)column * n + row] : Real(0);
  }
}

// With TIES, a row ties with itself, and if `any_pair` also with every row of equal value.
template <bool TIES, typename Real>
__device__ inline void multiply_group(Real (&products)[SPAN][SPAN], const Staged<Real>& staged,
                                      int columns, bool any_pair) {
  const int own_slot = threadIdx.x / SIDE * SPAN, other_slot = threadIdx.x % SIDE * SPAN;
#pragma unroll 2
  for (int column = 0; column < columns; ++column) {
#pragma unroll
    for (int j = 0; j < SPAN; ++j) {
      const Real own = staged.own[column][own_slot + j];
#pragma unroll
      for (int k = 0; k < SPAN; ++k) {
        const Real other = staged.other[column][other_slot + k];
        Real factor = smaller_positive(own, other);
        if (TIES) {
          const bool may_tie = any_pair || (j == k && own_slot == other_slot);
          const Real when_tied = staged.own_tied[column][own_slot + j];
          factor = may_tie && same(own, other) ? when_tied : factor;
        }
        products[j][k] *= factor;
      }
    }
  }
}

template <typename T>
__device__ inline void fill(T (&pairs)[SPAN][SPAN], T value) {
#pragma unroll
  for (int pair = 0; pair < SPAN * SPAN; ++pair) pairs[pair / SPAN][pair % SPAN] = value;
}

// `values` (f) and `tied_values` (t) are (members, d, n), and `weights` is (members, n), of which
// `lengths` rows count. In a `tied` member equal values tie, and else only a row with itself.
// Blocks count (member, tile, segment) from `first_block`. Each writes one partial sum, or with
// BY_ROW one for each row of its tile. With `only_diagonal`, a member without ties pairs each tile
// with itself alone, and leaves the rest to earlier_pair_sums.cu.
template <typename Real, typename Product, bool BY_ROW>
__global__ void __launch_bounds__(THREADS, sizeof(Product) > sizeof(Real) ? 1 : 2)
pair_sums(const Real* __restrict__ values, const Real* __restrict__ tied_values,
          const Real* __restrict__ weights, const int* __restrict__ lengths,
          const bool* __restrict__ tied, double* __restrict__ partial_sums, int n, int d,
          int segments, int segment_tiles, bool only_diagonal, int64 first_block) {
  __shared__ Staged<Real> staged;
  constexpr int COLUMNS = Staged<Real>::COLUMNS;
  constexpr bool WIDENS = sizeof(Product) > sizeof(Real);

  const int64 block = first_block + blockIdx.x;
  const int most_tiles = (n + TILE - 1) / TILE;
  const int64 member = block / segments / most_tiles;
  const int tile = block / segments % most_tiles, first_offset = block % segments * segment_tiles;
  const int length = lengths[member], tiles = (length + TILE - 1) / TILE;
  const bool has_ties = tied[member];
  values += member * d * n;
  tied_values += member * d * n;
  weights += member * n;

  // A total pairs each tile with the next half of the tiles, around a circle. That covers one
  // triangle and gives every tile the same work.
  const int around = only_diagonal && !has_ties ? 1 : tiles / 2 + 1;
  const int offsets = tile >= tiles ? 0 : BY_ROW ? tiles : around;
  const int last_offset = min(first_offset + segment_tiles, offsets);

  double row_sums[SPAN] = {};
  Product recent[SPAN] = {};
  for (int offset = first_offset; offset < last_offset; ++offset) {
    const int other_row = (tile + offset) % tiles * TILE;
    const bool with_ties = has_ties || offset == 0;
    Real products[SPAN][SPAN];
    Product wide_products[SPAN][SPAN];
    fill(products, Real(1));
    fill(wide_products, Product(1));

    for (int first_column = 0; first_column < d; first_column += COLUMNS) {
      const int columns = min(COLUMNS, d - first_column);
      const int64 origin = (int64)first_column * n;
      __syncthreads();
      if (d > COLUMNS || offset == first_offset) {
        stage(staged.own, values + origin, columns, tile * TILE, length, n);
        if (with_ties) stage(staged.own_tied, tied_values + origin, columns, tile * TILE, length, n);
      }
      stage(staged.other, values + origin, columns, other_row, length, n);
      if (first_column == 0) stage(&staged.other_weights, weights, 1, other_row, length, n);
      __syncthreads();

      if (with_ties) {
        multiply_group<true>(products, staged, columns, has_ties);
      } else {
        multiply_group<false>(products, staged, columns, false);
      }
      if constexpr (WIDENS) {
#pragma unroll
        for (int pair = 0; pair < SPAN * SPAN; ++pair) {
          const int j = pair / SPAN, k = pair % SPAN;
          wide_products[j][k] *= products[j][k] * unscale<Real>(columns);
        }
        fill(products, Real(1));
      }
    }

    const Real copies = BY_ROW || offset == 0 || 2 * offset == tiles ? 1 : 2;
#pragma unroll
    for (int k = 0; k < SPAN; ++k) {
      const Product weight = copies * staged.other_weights[threadIdx.x % SIDE * SPAN + k];
#pragma unroll
      for (int j = 0; j < SPAN; ++j) {
        recent[j] += weight * (WIDENS ? wide_products[j][k] : products[j][k]);
      }
    }
    if ((offset + 1) % TILES_BETWEEN_FLUSHES == 0 || offset + 1 == last_offset) {
#pragma unroll
      for (int j = 0; j < SPAN; ++j) {
        row_sums[j] += recent[j] * (WIDENS ? 1.0 : unscale<Real>(d));
        recent[j] = 0;
      }
    }
  }

  const int own_slot = threadIdx.x / SIDE * SPAN;
  double sum = 0;
#pragma unroll
  for (int j = 0; j < SPAN; ++j) {
    const int row = tile * TILE + own_slot + j;
    if constexpr (BY_ROW) {
      const double row_sum = lane_sum<SIDE>(row_sums[j]);
      if (threadIdx.x % SIDE == 0) {
        partial_sums[block * TILE + own_slot + j] = row < length ? row_sum : 0.0;
      }
    } else if (row < length) {
      sum += weights[row] * row_sums[j];
    }
  }
  if constexpr (!BY_ROW) {
    sum = block_sum(sum);
    if (threadIdx.x == 0) partial_sums[block] = sum;
  }
}
