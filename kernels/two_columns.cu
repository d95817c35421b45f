// Sums over pairs of rows of two columns, in O(n log n). One block does one whole sum.
//
// The rows start in the order of the first column. The second column's codes are then taken a bit
// at a time, from the highest. Rows that agree in the higher bits form a group, and within it a
// running sum meets every pair whose codes first differ in this bit. A stable partition by the bit
// then keeps each smaller group together and in its order, as in a wavelet matrix.
//
// Only the numbers of the rows move. Each thread walks one run of them, so that a level needs just
// a few barriers, and every sum has a fixed order.

// The rows' numbers in their present order, and room for the next order.
struct Order {
  int *now, *next, count;
  // This thread's run.
  int first, last;

  __device__ Order(int* scratch, int rows, bool reversed = false)
      : now(scratch), next(scratch + rows), count(rows) {
    const int each = (rows + THREADS - 1) / THREADS;
    first = min(rows, (int)threadIdx.x * each), last = min(rows, first + each);
    __syncthreads();
    for (int i = first; i < last; ++i) now[i] = reversed ? rows - 1 - i : i;
    __syncthreads();
  }

  // Moves the rows whose key has this bit behind the others, and keeps the order within both.
  template <typename Key>
  __device__ void partition(Key key, int bit) {
    int ones = 0, all_ones = 0;
    for (int i = first; i < last; ++i) ones += key(now[i]) >> bit & 1;
    const int ones_before = block_prefix_sum(ones, all_ones);
    int zero_at = first - ones_before, one_at = count - all_ones + ones_before;
    for (int i = first; i < last; ++i) next[key(now[i]) >> bit & 1 ? one_at++ : zero_at++] = now[i];
    int* const old = now;
    now = next, next = old;
    __syncthreads();
  }

  // A stable radix sort by keys of so many bits, unless they ascend already.
  template <typename Key>
  __device__ void sort(Key key, int bits) {
    int falls = 0;
    for (int i = max(first, 1); i < last; ++i) falls += key(now[i]) < key(now[i - 1]);
    if (block_sum(falls) == 0) return;
    for (int bit = 0; bit < bits; ++bit) partition(key, bit);
  }

  // Calls use(row, the sum of `value` over the earlier rows of its group), for every row.
  template <typename Group, typename Value, typename Use>
  __device__ void scan(Group group, Value value, Use use) const {
    auto starts_group = [&](int i) { return i == 0 || group(now[i]) != group(now[i - 1]); };
    decltype(value(0)) sum = 0;
    bool has_start = false;
    for (int i = first; i < last; ++i) {
      if (starts_group(i)) sum = 0, has_start = true;
      sum += value(now[i]);
    }
    sum = carried_sum(sum, has_start);
    for (int i = first; i < last; ++i) {
      if (starts_group(i)) sum = 0;
      use(now[i], sum);
      sum += value(now[i]);
    }
  }

  // What the earlier threads add to the group that is open where this thread's run begins. `tail`
  // is a run's sum since its last start of a group. No sum is ever subtracted, so none cancels.
  template <typename T>
  static __device__ T carried_sum(T tail, bool has_start) {
    __shared__ T warp_tails[WARPS];
    __shared__ int warp_starts[WARPS];
    const int lane = threadIdx.x % WARP, own_warp = threadIdx.x / WARP;
    int started = has_start;
#pragma unroll
    for (int step = 1; step < WARP; step *= 2) {
      const T earlier = __shfl_up_sync(ALL_LANES, tail, step);
      const int earlier_started = __shfl_up_sync(ALL_LANES, started, step);
      if (lane >= step && !started) tail += earlier, started = earlier_started;
    }
    if (lane == WARP - 1) warp_tails[own_warp] = tail, warp_starts[own_warp] = started;
    tail = __shfl_up_sync(ALL_LANES, tail, 1), started = __shfl_up_sync(ALL_LANES, started, 1);
    if (lane == 0) tail = 0, started = 0;
    __syncthreads();
    for (int warp = own_warp - 1; warp >= 0 && !started; --warp) {
      tail += warp_tails[warp], started = warp_starts[warp];
    }
    __syncthreads();
    return tail;
  }
};

__device__ inline int bits_of(int largest) { return 32 - __clz(largest); }

// Calls add(j, amount) several times for each row j. The amounts add up to the sum of
// w_k min(g_j, g_k) over the earlier rows k of the same `part`, with row j itself at half its
// weight. g is `value`, which falls as `code` rises. Equal codes give `when_tied`.
template <typename Part, typename Code, typename Value, typename Tied, typename Weight,
          typename Add>
__device__ void earlier_minima(Order& order, int bits, Part part, Code code, Value value,
                               Tied when_tied, Weight weight, Add add) {
  for (int bit = bits - 1; bit >= 0; --bit) {
    auto group = [&](int j) { return (int64)part(j) << 32 | code(j) >> (bit + 1); };
    auto is_smaller = [&](int j) { return code(j) >> bit & 1; };
    order.scan(
        group, [&](int j) { return is_smaller(j) ? 0.0 : weight(j); },
        [&](int j, double larger) {
          if (is_smaller(j)) add(j, value(j) * larger);
        });
    order.scan(
        group, [&](int j) { return is_smaller(j) ? weight(j) * value(j) : 0.0; },
        [&](int j, double smaller) {
          if (!is_smaller(j)) add(j, smaller);
        });
    order.partition(code, bit);
  }
  order.scan([&](int j) { return (int64)part(j) << 32 | code(j); }, weight,
             [&](int j, double equal) { add(j, when_tied(j) * (equal + weight(j) / 2)); });
}

// The primitives pair_sums and, with BY_ROW, pair_row_sums. `values`, `corrections` and `ranks` are
// (members, 2, n), `weights` is (members, n), and `scratch` (members, 2, n). `sums` has one entry
// for each member, or with BY_ROW, n zeros.
template <bool BY_ROW>
__global__ void __launch_bounds__(THREADS, 2)
swept_pair_sums(const double* __restrict__ values, const double* __restrict__ corrections,
                const int* __restrict__ ranks, const double* __restrict__ weights,
                const int* __restrict__ lengths, const bool* __restrict__ tied, int* scratch,
                double* sums, int n, int64 first_block) {
  const int64 member = first_block + blockIdx.x, own = member * 2 * n;
  values += own, corrections += own, ranks += own, scratch += own, weights += member * n;
  sums += BY_ROW ? member * n : member;
  auto when_tied = [&](int j) { return values[n + j] - corrections[n + j]; };
  const int bits = bits_of(n - 1);

  // The first pass takes the first column's plain minimum, which is the later row's value. The
  // second takes off its correction, within each of its tie groups.
  double total = 0;
  for (int pass = 0; pass < (tied[member] ? 2 : 1); ++pass) {
    auto lead = [&](int j) { return pass ? -corrections[j] : values[j]; };
    // A total is twice its triangle. A row's sum needs the later rows too, so it sweeps back.
    for (int back = 0; back < (BY_ROW ? 2 : 1); ++back) {
      Order order(scratch, lengths[member], back);
      if (BY_ROW) order.sort([&](int j) { return back ? n - 1 - ranks[j] : ranks[j]; }, bits);
      earlier_minima(
          order, bits, [&](int j) { return pass ? ranks[j] : 0; },
          [&](int j) { return ranks[n + j]; }, [&](int j) { return values[n + j]; }, when_tied,
          [&](int j) { return back ? weights[j] * lead(j) : weights[j]; },
          [&](int j, double amount) {
            if (BY_ROW) sums[j] += back ? amount : lead(j) * amount;
            else total += 2 * weights[j] * lead(j) * amount;
          });
    }
  }
  __syncthreads();
  if (!tied[member]) {
    for (int j = threadIdx.x; j < lengths[member]; j += THREADS) {
      const double correction = weights[j] * corrections[j] * when_tied(j);
      if (BY_ROW) sums[j] -= correction;
      else total -= weights[j] * correction;
    }
  }
  total = block_sum(total);
  if (!BY_ROW && threadIdx.x == 0) *sums = total;
}

// The primitive subset_sums, where each subset is two single columns. It takes the expansion in
// gpucop/_engines/cpu/subset_sums/column_pairs.py.
//
// `values`, `ranks` and `offsets` are (members, d, n), and `rows` is (replicates, d, n). `factors`
// has each pair's two units, and then its two shifts. Blocks count (replicate, pair), and each has
// 2 * length of `scratch`.
__global__ void __launch_bounds__(THREADS, 2)
swept_subset_sums(const double* __restrict__ values, const int* __restrict__ ranks,
                  const double* __restrict__ offsets, const int64* __restrict__ members,
                  const int64* __restrict__ rows, const int* __restrict__ factors, int* scratch,
                  double* __restrict__ sums, int n, int d, int length, int pairs, int64 first_job,
                  int64 first_block) {
  const int64 block = first_block + blockIdx.x, replicate = (first_job + block) / pairs;
  factors += (first_job + block) % pairs * 4;
  const int64 x_line = (members[replicate] * d + factors[0]) * n;
  const int64 y_line = (members[replicate] * d + factors[1]) * n;
  const int64* x_rows = rows + (replicate * d + factors[0]) * n + factors[2];
  const int64* y_rows = rows + (replicate * d + factors[1]) * n + factors[3];
  auto at = [&](int side, int j) { return side ? y_line + y_rows[j] : x_line + x_rows[j]; };
  auto one = [](int) { return 1.0; };
  auto whole = [](int) { return 0; };

  Order order(scratch + block * 2 * length, length);
  const int bits = bits_of(n - 1);
  const bool is_window = length < n;
  double row_terms = 0;
  // A window needs each column's row sums against the other's offsets, so each leads in turn.
  for (int side = is_window ? 1 : 0; side >= 0; --side) {
    order.sort([&](int j) { return ranks[at(side, j)]; }, bits);
    if (!is_window) break;
    auto other = [&](int j) { return offsets[at(1 - side, j)]; };
    order.scan(whole, other,
               [&](int j, double earlier) { row_terms += values[at(side, j)] * earlier; });
    for (int i = order.first; i < order.last; ++i) {
      row_terms += values[at(side, order.now[i])] * (i + 1) * other(order.now[i]);
    }
  }
  auto second = [&](int j) { return values[at(1, j)]; };
  double minima = 0;
  earlier_minima(order, bits, whole, [&](int j) { return ranks[at(1, j)]; }, second, second, one,
                 [&](int j, double amount) { minima += 2 * values[at(0, j)] * amount; });

  double a = 0, b = 0, ab = 0;
  for (int j = threadIdx.x; j < length; j += THREADS) {
    a += offsets[at(0, j)], b += offsets[at(1, j)], ab += offsets[at(0, j)] * offsets[at(1, j)];
  }
  const double offset_terms = length * block_sum(ab) + block_sum(a) * block_sum(b);
  const double sum = block_sum(minima - 2 * row_terms) + (is_window ? 2 : -2) * offset_terms;
  if (threadIdx.x == 0) sums[block] = sum;
}

// The primitive dominance_sums, for d of 1 or 2. The n points and the m queries are rows of one
// list, with the points first, so that a stable sort puts a point before a query that ties with it.
//
// `ranks` is (members, d, n), `queries` (members, d, m), `values` (members, lines, n), and `sums`
// (members, lines, m), which starts at zero. Blocks count (member, line), and each has 2 (n + m) of
// `scratch`. With an int for `Sum` every value is 1, and `values` is not read.
template <typename Sum>
__global__ void __launch_bounds__(THREADS, 2)
swept_dominance_sums(const int* __restrict__ ranks, const int* __restrict__ queries,
                     const double* values, int* scratch, double* sums, int n, int m, int d,
                     int lines, int64 first_block) {
  const int64 line = first_block + blockIdx.x;
  ranks += line / lines * d * n, queries += line / lines * d * m, sums += line * m;
  // A point counts for a query exactly if its code is smaller.
  auto code = [&](int j) {
    if (d == 1) return j < n ? 0 : 1;
    return j < n ? ranks[n + j] : queries[m + j - n] + 1;
  };
  auto value = [&](int j) { return sizeof(Sum) == 4 ? Sum(1) : Sum(values[line * n + j]); };

  Order order(scratch + line * 2 * (n + m), n + m);
  order.sort([&](int j) { return (j < n ? ranks[j] : queries[j - n]) + 1; }, bits_of(n));
  for (int bit = d == 1 ? 0 : bits_of(n) - 1; bit >= 0; --bit) {
    order.scan([&](int j) { return code(j) >> (bit + 1); },
               [&](int j) { return j < n && !(code(j) >> bit & 1) ? value(j) : Sum(0); },
               [&](int j, Sum smaller) {
                 if (j >= n && code(j) >> bit & 1) sums[j - n] += smaller;
               });
    order.partition(code, bit);
  }
}
