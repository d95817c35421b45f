// For D single columns, the sum over pairs of rows of each subset's product of the factors
// min(f_j, f_k) - a_j - a_k. These are the T_A of Genest and Rémillard, before scaling.
//
// The subsets are known when this compiles. So every sum has a register, and costs one fused
// multiply-add a pair. A subset is a mask of columns, and an instance takes the mask FIRST + i for
// each bit i of WANTED. `Stored` is how values are kept, and `Number` how they are multiplied.

// A thread adds this many pairs at most, which limits the rounding of a float32 sum.
template <typename Number>
constexpr int RUN_PAIRS = sizeof(Number) == 4 ? 256 : 1024;

__device__ constexpr int count_bits(uint64 bits) {
  return bits ? bits % 2 + count_bits(bits / 2) : 0;
}
__device__ constexpr unsigned lowest_bit(unsigned mask) { return mask & -mask; }

// One factor between rows j and k, from each row's value and offset.
template <typename Real>
__device__ inline Real centred(const Real (&j)[2], const Real (&k)[2]) {
  return smaller(j[0], k[0]) - (j[1] + k[1]);
}
// For two floats an offset has two parts. The values and the first parts lie on one grid, so their
// sum is exact. Dekker's two-sum then moves the digits of the second parts into `hi`.
__device__ inline TwoFloats centred(const float (&j)[3], const float (&k)[3]) {
  const float on_grid = __fsub_rn(smaller(j[0], k[0]), __fadd_rn(j[1], k[1]));
  const float rest = __fadd_rn(j[2], k[2]), hi = __fsub_rn(on_grid, rest);
  return {hi, __fsub_rn(__fsub_rn(on_grid, hi), rest)};
}

template <typename Number, int D, unsigned FIRST, uint64 WANTED>
struct Sums {
  static constexpr int COUNT = count_bits(WANTED);
  static constexpr unsigned LOW_HALF = D < 6 ? (1 << D / 2) - 1 : 7;
  Number of[COUNT] = {};

  // The compiler forms each distinct product once.
  template <unsigned MASK>
  static __device__ Number product(const Number (&factors)[D]) {
    constexpr unsigned others = MASK - lowest_bit(MASK);
    const Number first = factors[count_bits(lowest_bit(MASK) - 1)];
    if constexpr (others) return times<Number>(first, product<others>(factors));
    else return first;
  }

  // A subset is its low half times its high half, so few products are needed: five for D = 5.
  template <int BIT = 0>
  __device__ void add(const Number (&factors)[D]) {
    if constexpr (WANTED >> BIT & 1) {
      constexpr unsigned mask = FIRST + BIT, low = mask & LOW_HALF;
      constexpr unsigned left = low && low != mask ? low : lowest_bit(mask);
      constexpr int slot = count_bits(WANTED & ((1ull << BIT) - 1));
      add_product(of[slot], product<left>(factors), product<mask - left>(factors));
    }
    if constexpr (BIT < 63) add<BIT + 1>(factors);
  }
};

// A tile is SPAN neighbouring rows, and has one vector of them for each of its LINES. Neighbouring
// lanes read neighbouring tiles. So that their loads coalesce, the vectors of one line lie side by
// side in memory for a whole panel of tiles, which fills a cache line of PANEL_BYTES.
constexpr int PANEL_BYTES = 128;

template <typename Stored, int LINES, int SPAN>
struct Tile {
  struct alignas(SPAN * sizeof(Stored)) Vector {
    Stored of[SPAN];
  };
  static constexpr unsigned IN_A_PANEL = PANEL_BYTES / sizeof(Vector);

  struct InMemory {
    const Vector* first;
    __device__ InMemory(const Vector* panels, unsigned tile)
        : first(panels + (tile + tile / IN_A_PANEL * (IN_A_PANEL * (LINES - 1ull)))) {}
    __device__ const Vector& operator[](int line) const { return first[line * IN_A_PANEL]; }
  };

  struct InRegisters {
    Vector lines[LINES];
    __device__ InRegisters(InMemory tile) {
#pragma unroll
      for (int line = 0; line < LINES; ++line) lines[line] = tile[line];
    }
    __device__ const Vector& operator[](int line) const { return lines[line]; }
  };
};

// Adds the pair of row j of one tile and row k of another to the sums.
template <typename Stored, int PARTS, typename Number, int D, unsigned FIRST, uint64 WANTED,
          typename Rows>
__device__ inline void add_pair(Sums<Number, D, FIRST, WANTED>& sums, const Rows& own, int j,
                                const Rows& other, int k) {
  Number factors[D];
#pragma unroll
  for (int column = 0; column < D; ++column) {
    Stored first[PARTS], second[PARTS];
#pragma unroll
    for (int part = 0; part < PARTS; ++part) {
      first[part] = own[column * PARTS + part].of[j];
      second[part] = other[column * PARTS + part].of[k];
    }
    factors[column] = centred(first, second);
  }
  sums.add(factors);
}

// `lines` is (replicates, panels, D, PARTS, rows of a panel): each column's values, and then the
// parts of its offsets, for the n arranged rows. A replicate needs (runs + 2) * tiles threads. Of
// their warps, a call takes `warps` from `first_warp` on, and each of those writes
// partial_sums[replicate, warp, slot].
template <typename Stored, typename Number, int D, int SPAN, unsigned FIRST, uint64 WANTED>
__global__ void __launch_bounds__(THREADS, 1)
fixed_subset_sums(const Stored* __restrict__ lines, double* __restrict__ partial_sums, int n,
                  int64 replicates, int64 first_warp, int64 warps, int64 first_block) {
  constexpr int PARTS = sizeof(Number) > sizeof(Stored) ? 3 : 2;
  constexpr int RUN = RUN_PAIRS<Number> / (SPAN * SPAN);
  using Rows = Tile<Stored, D * PARTS, SPAN>;
  using InMemory = typename Rows::InMemory;
  using InRegisters = typename Rows::InRegisters;

  const int64 warp = (first_block + blockIdx.x) * WARPS + threadIdx.x / WARP;
  if (warp / warps >= replicates) return;
  const int tiles = (n + SPAN - 1) / SPAN, whole = n / SPAN, runs = (whole / 2 + RUN - 1) / RUN;
  const int64 job = (first_warp + warp % warps) * WARP + threadIdx.x % WARP;
  const int tile = job % tiles, run = job / tiles;
  const int64 panels = (tiles + Rows::IN_A_PANEL - 1) / Rows::IN_A_PANEL;
  const auto* rows = reinterpret_cast<const typename Rows::Vector*>(lines) +
                     warp / warps * panels * (D * PARTS * Rows::IN_A_PANEL);

  Sums<Number, D, FIRST, WANTED> sums;
  if (run < runs && tile < whole) {
    // A whole tile meets the next half of the whole tiles, around a circle: one triangle in all.
    const int last = min(run * RUN + RUN, (2 * tile < whole ? whole : whole - 1) / 2);
    const InRegisters own = InMemory(rows, tile);
#pragma unroll 1
    for (int step = run * RUN + 1; step <= last; ++step) {
      const int partner = tile + step < whole ? tile + step : tile + step - whole;
      const InRegisters other = InMemory(rows, partner);
#pragma unroll
      for (int pair = 0; pair < SPAN * SPAN; ++pair)
        add_pair<Stored, PARTS>(sums, own, pair % SPAN, other, pair / SPAN);
    }
  } else if ((run == runs && tile < whole) || run == runs + 1) {
    // Two short runs remain: a tile with the rows that fill no tile, and a tile with itself.
    const int partner = run == runs ? whole : tile;
    const InMemory own(rows, tile), other(rows, partner);
#pragma unroll 1
    for (int pair = 0; pair < SPAN * min(SPAN, n - partner * SPAN); ++pair) {
      const int j = pair % SPAN;
      if (tile * SPAN + j < n) add_pair<Stored, PARTS>(sums, own, j, other, pair / SPAN);
    }
  }

  // All but a tile's pairs with itself stand for their mirror images too.
  const double copies = run <= runs ? 2 : 1;
#pragma unroll
  for (int slot = 0; slot < sums.COUNT; ++slot) {
    const double sum = lane_sum<WARP>(copies * (double)sums.of[slot]);
    if (threadIdx.x % WARP == 0) partial_sums[warp * sums.COUNT + slot] = sum;
  }
}
