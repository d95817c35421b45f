// Philox4x32-10 uniforms (Salmon, Moraes, Dror and Shaw, 2011). gpucop/_core/streams.py lays out
// the counter.

__device__ inline double to_uniform(unsigned low, unsigned high) {
  const uint64 bits = ((uint64)high << 21) | (low >> 11);
  return (bits == 0 ? 0.5 : (double)bits) * 0x1p-53;
}

// The part of a counter and a key that a whole call shares.
struct Stream {
  unsigned low_key, high_key, purpose_word;
  int64 replicates;

  // Two uniforms: those at the positions 2 pair and 2 pair + 1 of one column of a draw.
  __device__ double2 at(int64 draw, int column, int pair) const {
    unsigned a = pair, b = draw % replicates, c = draw / replicates, d = purpose_word + column;
    unsigned low = low_key, high = high_key;
#pragma unroll
    for (int round = 0; round < 10; ++round) {
      const uint64 first = (uint64)a * 0xD2511F53u, second = (uint64)c * 0xCD9E8D57u;
      a = (unsigned)(second >> 32) ^ b ^ low;
      b = (unsigned)second;
      c = (unsigned)(first >> 32) ^ d ^ high;
      d = (unsigned)first;
      low += 0x9E3779B9u;
      high += 0xBB67AE85u;
    }
    return {to_uniform(a, b), to_uniform(c, d)};
  }
};

// One thread for each counter, which gives two neighbours of out[draw, column, position]. `out` is
// (draws, columns, length), and starts at the stream's `first_draw`.
__global__ void __launch_bounds__(THREADS)
uniforms(double* __restrict__ out, unsigned low_key, unsigned high_key, unsigned purpose_word,
         int64 replicates, int64 first_draw, int64 draws, int columns, int length) {
  const Stream stream{low_key, high_key, purpose_word, replicates};
  const int counters = (length + 1) / 2;
  const int64 line = global_thread() / counters;
  if (line >= draws * columns) return;
  const int pair = global_thread() % counters;
  const double2 u = stream.at(first_draw + line / columns, line % columns, pair);
  double* own = out + line * length + 2 * pair;
  own[0] = u.x;
  if (2 * pair + 1 < length) own[1] = u.y;
}

// The orders that sort those uniforms, as gpucop/_engines/portable/uniforms.py defines them: a key
// begins with a uniform's bits, and has its position under `mask`. No two keys are equal.
//
// A block takes `block_lines` lines of `out`, and sorts each in place by Batcher's bitonic network.
// In this form every comparison puts the smaller key first. So keys beyond n, which would be the
// largest, need not exist. A line is padded to 2^bits in thought only.
__global__ void __launch_bounds__(THREADS)
permutations(int64* out, unsigned low_key, unsigned high_key, unsigned purpose_word,
             int64 replicates, int64 first_draw, int64 draws, int columns, int n, int64 mask,
             int block_lines, int64 first_block) {
  const Stream stream{low_key, high_key, purpose_word, replicates};
  const int64 first_line = (first_block + blockIdx.x) * block_lines;
  const int lines = min((int64)block_lines, draws * columns - first_line);
  const int counters = (n + 1) / 2, bits = 32 - __clz(max(n - 1, 1));
  out += first_line * n;

  for (int job = threadIdx.x; job < lines * counters; job += THREADS) {
    const int64 line = first_line + job / counters;
    const int j = job % counters * 2;
    const double2 u = stream.at(first_draw + line / columns, line % columns, j / 2);
    int64* keys = out + job / counters * n;
    keys[j] = ((int64)(u.x * 0x1p63) & ~mask) | j;
    if (j + 1 < n) keys[j + 1] = ((int64)(u.y * 0x1p63) & ~mask) | (j + 1);
  }
  for (int size = 1; size < n; size *= 2) {
    // Merges sorted runs of `size`: mirrored at first, and then at distances that halve.
    for (int gap = size; gap > 0; gap /= 2) {
      __syncthreads();
      for (int job = threadIdx.x; job < lines << (bits - 1); job += THREADS) {
        const int pair = job & ((1 << (bits - 1)) - 1), j = 2 * pair - (pair & (gap - 1));
        const int k = gap == size ? j ^ (2 * size - 1) : j + gap;
        int64* keys = out + (job >> (bits - 1)) * n;
        if (k < n) {
          const int64 first = keys[j], second = keys[k];
          keys[j] = min(first, second), keys[k] = max(first, second);
        }
      }
    }
  }
  __syncthreads();
  for (int j = threadIdx.x; j < lines * n; j += THREADS) out[j] &= mask;
}
