// The ranks of resamples, from multiplicities and with no sort.
// Integer atomics give the same totals in any order.

// One thread for each of the (replicates, size) drawn `rows`. It adds to `counts`, which is
// (replicates, n) and starts at zero.
__global__ void __launch_bounds__(THREADS)
count_rows(const int64* __restrict__ rows, int* counts, int64 replicates, int size, int n) {
  const int64 replicate = global_thread() / size;
  if (replicate < replicates) atomicAdd(counts + replicate * n + rows[global_thread()], 1);
}

// One block for each replicate. Lists the rows that were drawn, in their member's order, so that
// pair sums can skip the rest. `order` is (members, n). `kept` and `weights` are (replicates, n),
// and `weights` starts at zero.
__global__ void __launch_bounds__(THREADS)
keep_drawn_rows(const int* __restrict__ order, const int64* __restrict__ members,
                const int* __restrict__ counts, int* __restrict__ kept,
                double* __restrict__ weights, int* __restrict__ lengths, int n) {
  const int64 origin = (int64)blockIdx.x * n;
  order += members[blockIdx.x] * n;
  int length = 0;
  for (int start = 0; start < n; start += THREADS) {
    const int j = start + threadIdx.x;
    const int row = j < n ? order[j] : 0;
    const int count = j < n ? counts[origin + row] : 0;
    const int slot = block_prefix_sum<int>(count > 0, length);
    if (count > 0) {
      kept[origin + slot] = row;
      weights[origin + slot] = count;
    }
  }
  if (threadIdx.x == 0) lengths[blockIdx.x] = length;
}

// One block for each column of each replicate. A kept row's new rank is the running total of the
// `counts` of the rows with a smaller original rank. `below` is (members, d, n), `new_below` and
// `new_sizes` are (replicates, d, n), and `totals` has n + 1 zeros for each block.
__global__ void __launch_bounds__(THREADS)
rank_resamples(const int* __restrict__ below, const int64* __restrict__ members,
               const int* __restrict__ counts, const int* __restrict__ kept,
               const int* __restrict__ lengths, int* totals, int* __restrict__ new_below,
               int* __restrict__ new_sizes, int n, int d) {
  const int64 replicate = blockIdx.x / d, origin = (int64)blockIdx.x * n;
  const int length = lengths[replicate];
  below += (members[replicate] * d + blockIdx.x % d) * n;
  counts += replicate * n;
  kept += replicate * n;
  totals += origin + blockIdx.x;

  for (int j = threadIdx.x; j < length; j += THREADS) {
    atomicAdd(totals + below[kept[j]], counts[kept[j]]);
  }
  __syncthreads();
  int running = 0;
  for (int start = 0; start <= n; start += THREADS) {
    const int group = start + threadIdx.x;
    const int before = block_prefix_sum(group <= n ? totals[group] : 0, running);
    if (group <= n) totals[group] = before;
  }
  __syncthreads();
  // Unused rows get a valid rank, so that their terms are finite under a weight of zero.
  for (int j = threadIdx.x; j < n; j += THREADS) {
    const int group = j < length ? below[kept[j]] : 0;
    new_below[origin + j] = totals[group];
    new_sizes[origin + j] = j < length ? totals[group + 1] - totals[group] : 1;
  }
}
