// Ranks observed rows against a table that each of them joins in turn. One block for each observed
// row. gpucop/_engines/portable/pooled_ranks.py is the definition.

// `table`, `floors` and `counts` are (outputs, size), so that neighbouring threads read neighbours.
// `observed` up to `precision` are (members, outputs). `smallest` and `largest` are scratch.
// `logs` has the logarithm of every count. The outputs `each`, `combined` and `adjusted` are the
// fields of PooledCounts, and the three loops below find them in turn.
__global__ void __launch_bounds__(THREADS, 2)
pooled_ranks(const double* __restrict__ table, const double* __restrict__ floors,
             const int* __restrict__ counts, const double* __restrict__ logs,
             const double* __restrict__ observed, const double* __restrict__ observed_floors,
             const double* __restrict__ mean, const double* __restrict__ precision,
             int* __restrict__ smallest, double* __restrict__ largest, int* each,
             int* __restrict__ combined, int* __restrict__ adjusted, int size, int outputs,
             double score_rounding, int64 first_block) {
  const int64 member = first_block + blockIdx.x, own = member * outputs;
  smallest += member * size;
  largest += member * size;

  double limit = 0;
  for (int column = 0; column < outputs; ++column) {
    int count = 0;
    for (int row = threadIdx.x; row < size; row += THREADS) {
      count += table[(int64)column * size + row] >= observed_floors[own + column];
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
      const int count = counts[entry] + (observed[own + column] >= floors[entry]);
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
    const double needed = (observed_floors[at] - mean[at]) * precision[at] - score_rounding;
    const int own_count = each[at];
    int count = 0;
    for (int row = threadIdx.x; row < size; row += THREADS) {
      count += smallest[row] < own_count || (smallest[row] == own_count && largest[row] >= needed);
    }
    count = 1 + block_sum(count);
    if (threadIdx.x == 0) adjusted[at] = count;
  }
}
