// Ranks observed rows against a table that each of them joins in turn. One block for each observed
// row. gpucop/_engines/portable/pooled_ranks.py is the definition.

// Tolerance.floor: the lowest number that counts as equal to `value`. It rounds as array code does.
__device__ inline double floor_of(double value, const double* tolerance) {
  return __dsub_rn(__dsub_rn(value, __dmul_rn(tolerance[0], fabs(value))), tolerance[1]);
}

// `table` and `counts` are (tables, outputs, size), so that neighbouring threads read neighbours.
// `tolerance` is (tables, outputs, 2), `logs` has the logarithm of every count, and `owners` has
// each member's table. `observed`, `mean` and `precision` are (members, outputs). `smallest` and
// `largest` have a line for each block of a launch.
// The outputs `each`, `combined` and `adjusted` are the fields of PooledCounts, and the three
// loops below find them in turn.
__global__ void __launch_bounds__(THREADS, 2)
pooled_ranks(const double* __restrict__ table, const int* __restrict__ counts,
             const double* __restrict__ tolerance, const double* __restrict__ logs,
             const int64* __restrict__ owners, const double* __restrict__ observed,
             const double* __restrict__ mean, const double* __restrict__ precision,
             int* __restrict__ smallest, double* __restrict__ largest, int* each,
             int* __restrict__ combined, int* __restrict__ adjusted, int size, int outputs,
             double score_rounding, int64 first_block) {
  const int64 member = first_block + blockIdx.x, own = member * outputs;
  const int64 first_line = owners[member] * outputs;
  table += first_line * size, counts += first_line * size, tolerance += first_line * 2;
  smallest += (int64)blockIdx.x * size, largest += (int64)blockIdx.x * size;

  double limit = 0;
  for (int column = 0; column < outputs; ++column) {
    const double lowest = floor_of(observed[own + column], tolerance);
    int count = 0;
    for (int row = threadIdx.x; row < size; row += THREADS) {
      count += table[(int64)column * size + row] >= lowest;
    }
    count = 1 + block_sum(count);
    limit += logs[count];
    if (threadIdx.x == 0) each[own + column] = count;
  }

  int as_extreme = 0;
  for (int row = threadIdx.x; row < size; row += THREADS) {
    double score = 0, largest_value = 0;
    int smallest_count = size + 2;
    for (int column = 0; column < outputs; ++column) {
      const int64 entry = (int64)column * size + row;
      const int count =
          counts[entry] + (observed[own + column] >= floor_of(table[entry], tolerance));
      score += logs[count];
      if (count <= smallest_count) {
        const double value = (table[entry] - mean[own + column]) * precision[own + column];
        if (count < smallest_count || value > largest_value) largest_value = value;
        smallest_count = count;
      }
    }
    as_extreme += score <= limit + score_rounding;
    smallest[row] = smallest_count;
    largest[row] = largest_value;
  }
  // The barriers in here also make `each` visible to the whole block.
  as_extreme = 1 + block_sum(as_extreme);
  if (threadIdx.x == 0) combined[member] = as_extreme;

  for (int column = 0; column < outputs; ++column) {
    const int64 at = own + column;
    const double lowest = floor_of(observed[at], tolerance);
    const double needed = (lowest - mean[at]) * precision[at] - score_rounding;
    const int own_count = each[at];
    int count = 0;
    for (int row = threadIdx.x; row < size; row += THREADS) {
      count += smallest[row] < own_count || (smallest[row] == own_count && largest[row] >= needed);
    }
    count = 1 + block_sum(count);
    if (threadIdx.x == 0) adjusted[at] = count;
  }
}
