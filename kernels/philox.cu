// Philox4x32-10 uniforms (Salmon, Moraes, Dror and Shaw, 2011). gpucop/_core/streams.py lays out
// the counter.

__device__ inline double to_uniform(unsigned low, unsigned high) {
  const uint64 bits = ((uint64)high << 21) | (low >> 11);
  return (bits == 0 ? 0.5 : (double)bits) * 0x1p-53;
}

// One thread for each counter, which gives two neighbours of out[draw, column, position]. `out` is
// (draws, columns, length), and starts at the stream's `first_draw`.
__global__ void __launch_bounds__(THREADS)
uniforms(double* __restrict__ out, unsigned low_key, unsigned high_key, unsigned purpose_word,
         int64 replicates, int64 first_draw, int64 draws, int columns, int length) {
  const int counters = (length + 1) / 2;
  const int64 line = global_thread() / counters;
  if (line >= draws * columns) return;
  const int pair = global_thread() % counters;
  const int64 draw = first_draw + line / columns;

  unsigned a = pair, b = draw % replicates, c = draw / replicates;
  unsigned d = purpose_word + line % columns;
#pragma unroll
  for (int round = 0; round < 10; ++round) {
    const uint64 first = (uint64)a * 0xD2511F53u, second = (uint64)c * 0xCD9E8D57u;
    a = (unsigned)(second >> 32) ^ b ^ low_key;
    b = (unsigned)second;
    c = (unsigned)(first >> 32) ^ d ^ high_key;
    d = (unsigned)first;
    low_key += 0x9E3779B9u;
    high_key += 0xBB67AE85u;
  }
  double* own = out + line * length + 2 * pair;
  own[0] = to_uniform(a, b);
  if (2 * pair + 1 < length) own[1] = to_uniform(c, d);
}
