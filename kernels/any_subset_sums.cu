// For many subsets at once, the sum over pairs of rows of the product of the subset's factors.
// This serves groups and wide tables. fixed_subset_sums.cu is faster for a few single columns.
//
// A block takes one batch of subsets, which draws on at most SLOTS factors, and a run of pairs.
// Its threads first write the factors of PAIRS pairs to shared memory. Then each thread takes one
// subset and some of those pairs, so that its sum stays in a register until the end.

constexpr int SLOTS = 32;
constexpr int PAIRS = 128;
constexpr int PAIRS_AT_ONCE = 4;
// A float32 sum of more chunks than this would lose digits.
constexpr int CHUNKS_BETWEEN_FLUSHES = 8;

// `lines` is (replicates, n_lines, length). A factor has its columns on the lines from
// slot_lines[batch, slot, 0], and its offsets on the line slot_lines[batch, slot, 1], after them.
// masks[subset] has a bit for each slot that the subset uses.
// Blocks count (replicate, part, batch), and write partial_sums[replicate, part, subset].
template <typename Real>
__global__ void __launch_bounds__(THREADS, 1)
any_subset_sums(const Real* __restrict__ lines, const int* __restrict__ slot_lines,
                const int* __restrict__ batch_starts, const unsigned* __restrict__ masks,
                double* __restrict__ partial_sums, int n_lines, int length, int batches, int parts,
                int64 first_part, int part_chunks, int64 first_block) {
  // The odd row length keeps threads that read different slots on different banks.
  __shared__ Real factors[SLOTS][PAIRS + 1];
  __shared__ Real copies[PAIRS];
  __shared__ double thread_sums[THREADS];

  const int64 block = first_block + blockIdx.x, job = block / batches;
  const int batch = block % batches;
  const int first_subset = batch_starts[batch], subsets = batch_starts[batch + 1] - first_subset;
  lines += job / parts * n_lines * length;
  slot_lines += batch * SLOTS * 2;

  // Several threads share a subset where there are few of them.
  const int sharers = min(THREADS / subsets, PAIRS / PAIRS_AT_ONCE);
  const int sharer = threadIdx.x / subsets;
  const unsigned mask = masks[first_subset + threadIdx.x % subsets];

  // Pair number p is row p % length with the row p / length further on, around a circle. Going half
  // way round covers one triangle.
  const int64 first_pair = (first_part + job % parts) * part_chunks * PAIRS;
  const int64 pairs_left = (int64)length * (length / 2 + 1) - first_pair;
  const int chunks = min((int64)part_chunks, (pairs_left + PAIRS - 1) / PAIRS);
  const int own_pair = threadIdx.x % PAIRS;
  int j = (first_pair + own_pair) % length, distance = (first_pair + own_pair) / length;

  double sum = 0;
  Real recent = 0;
  for (int chunk = 0; chunk < chunks; ++chunk) {
    const bool exists = distance <= length / 2;
    const int k = !exists ? j : j < length - distance ? j + distance : j + distance - length;
    if (threadIdx.x < PAIRS) {
      copies[own_pair] = !exists ? 0 : distance == 0 || 2 * distance == length ? 1 : 2;
    }
#pragma unroll 1
    for (int slot = threadIdx.x / PAIRS; slot < SLOTS; slot += THREADS / PAIRS) {
      const int first_line = slot_lines[2 * slot], offset_line = slot_lines[2 * slot + 1];
      if (first_line < 0) break;
      const Real* line = lines + (int64)first_line * length;
      Real product = 1;
#pragma unroll 1
      for (int i = first_line; i < offset_line; ++i, line += length) {
        product *= smaller(line[j], line[k]);
      }
      factors[slot][own_pair] = product - (line[j] + line[k]);
    }
    __syncthreads();

    for (int pair = sharer * PAIRS_AT_ONCE; sharer < sharers && pair < PAIRS;
         pair += sharers * PAIRS_AT_ONCE) {
      Real products[PAIRS_AT_ONCE];
#pragma unroll
      for (int i = 0; i < PAIRS_AT_ONCE; ++i) products[i] = copies[pair + i];
      for (unsigned left = mask; left; left &= left - 1) {
        const Real* factor = factors[__ffs(left) - 1] + pair;
#pragma unroll
        for (int i = 0; i < PAIRS_AT_ONCE; ++i) products[i] *= factor[i];
      }
      recent += (products[0] + products[1]) + (products[2] + products[3]);
    }
    if ((chunk + 1) % CHUNKS_BETWEEN_FLUSHES == 0) {
      sum += recent;
      recent = 0;
    }
    for (j += PAIRS; j >= length; j -= length) ++distance;
    __syncthreads();
  }

  thread_sums[threadIdx.x] = sum + recent;
  __syncthreads();
  if (threadIdx.x < subsets) {
    sum = 0;
    for (int other = 0; other < sharers; ++other) sum += thread_sums[other * subsets + threadIdx.x];
    partial_sums[job * batch_starts[batches] + first_subset + threadIdx.x] = sum;
  }
}
